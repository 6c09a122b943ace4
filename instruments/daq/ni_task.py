"""The calls into NI-DAQmx. Imported only when a bench has an NI device."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import nidaqmx
import numpy as np
from nidaqmx import constants, errors, stream_readers, system

from instruments.daq.channels import AnyChannel, LinearChannel, TemperatureChannel
from instruments.daq.config import DaqConfig
from instruments.daq.presets import PRESETS, TimingMode, check_against_preset, preset_of_product
from instruments.daq.samples import Floats, overflowed, stalled, undetected_open_thermocouple
from instruments.errors import ConfigError, InstrumentError

T = TypeVar("T")
_Modes = dict[str, TimingMode | None]

BUFFER_S = 10.0
TEMPERATURE_RANGE_C = (-50.0, 200.0)
RTD_EXCITATION_A = 0.0005
SETTLING_S = 100e-6  # Between channels that share a converter. The driver allows about 14 µs.
GHOSTING_S = 20e-6
COARSE_SHARE = 0.001  # of the range asked for
COARSE_K = 1.0

# These force an open thermocouple to full scale.
_THERMOCOUPLE_MODULES = ("9211", "9212", "9213", "9214")
_THERMOCOUPLE_V_PER_K = {
    "E": 61e-6, "J": 52e-6, "K": 41e-6, "N": 27e-6, "R": 6e-6, "S": 6e-6, "T": 41e-6,
}  # fmt: skip
_OVERFLOWS = {
    -200279: "the computer's buffer was overwritten",
    -200361: "the device's own memory ran over",
    -200019: "the converter could not keep up",
}
_TIMEOUT = -200284
_FIXES = {
    -201208: "The rate is too high for the timing mode: lower rate_hz.",
    -50103: "Another program is using the device: close that, or its test panel in NI MAX.",
    -200220: "Check the channels' device name in NI MAX.",
    -201003: "The device cannot be reached: check its cable and power.",
    -50405: "The transfer was aborted: check the cable, and turn off USB power saving.",
}
_TIMING_MODES = {
    "high-resolution": constants.ADCTimingMode.HIGH_RESOLUTION,
    "50-hz-rejection": constants.ADCTimingMode.BEST_50_HZ_REJECTION,
    "60-hz-rejection": constants.ADCTimingMode.BEST_60_HZ_REJECTION,
    "high-speed": constants.ADCTimingMode.HIGH_SPEED,
}
_TERMINALS = {"default": "DEFAULT", "differential": "DIFF", "rse": "RSE", "nrse": "NRSE"}
_WIRES = {2: "TWO_WIRE", 3: "THREE_WIRE", 4: "FOUR_WIRE"}


class Acquisition:
    """One continuous, hardware-timed task. All of its methods block."""

    def __init__(self, config: DaqConfig, **task_options: Any) -> None:
        self._config = config
        self._signals = config.ni_channels
        self._channels = list(self._signals.values())
        self._task_options = task_options
        self._task: Any = None
        self.ranges: dict[str, tuple[float, float]] = {}
        self.steps: dict[str, float] = {}
        self.caveats: list[str] = []
        try:
            self._task = nidaqmx.Task(**task_options)
            self._configure()
            self._reader = stream_readers.AnalogMultiChannelReader(self._task.in_stream)
            self._task.start()
            self._thermocouples = [each.is_thermocouple for each in self._channels]
            self._reports_open = any(self._thermocouples) and (
                _property(bool, lambda: self._task.in_stream.open_thrmcpl_chans_exist) is not None
            )
        except Exception as error:
            self.close()
            if isinstance(error, errors.Error):  # A missing driver is no DaqError.
                raise self._explained(error) from error
            raise

    def read(self, least: int) -> Floats:
        """At least this many samples a channel, and any backlog, in one call."""
        try:
            count = max(least, self._task.in_stream.avail_samp_per_chan)
            readings = np.empty((len(self._channels), count))
            timeout_s = least / self.rate_hz + self._config.timeout_s
            count = self._reader.read_many_sample(readings, count, timeout=timeout_s)
            if self._reports_open and self._task.in_stream.open_thrmcpl_chans_exist:
                readings[self._open_thermocouples()] = np.nan
        except errors.Error as error:
            raise self._explained(error) from error
        return readings[:, :count]

    def close(self) -> None:
        if self._task is not None:
            with contextlib.suppress(errors.Error):
                self._task.stop()
            with contextlib.suppress(errors.Error):
                self._task.close()

    def _open_thermocouples(self) -> list[bool]:
        """All of them, unless the driver says which."""
        names = _property(list, lambda: self._task.in_stream.open_thrmcpl_chans) or []
        named = {name.lower().strip("/") for name in names}
        rows = [each.channel.lower().strip("/") in named for each in self._channels]
        return rows if any(rows) else self._thermocouples

    def _configure(self) -> None:
        inputs = [self._add(channel) for channel in self._channels]
        self.products: dict[str, str] = {dev.name: dev.product_type for dev in self._task.devices}
        self._devices = {device.name.lower(): device for device in self._task.devices}
        for device in self._devices.values():
            _refuse_if_simulated(device)
        asked_hz = self._config.ni_rate_hz
        modes = self._timing_modes(asked_hz, {self._channels[0].device: self._config.timing_mode})
        for channel, each in zip(self._channels, inputs, strict=True):
            if mode := modes.get(channel.device):
                each.ai_adc_timing_mode = _TIMING_MODES[mode]
        buffered = max(1000, round(asked_hz * BUFFER_S))
        self._task.timing.cfg_samp_clk_timing(
            asked_hz, sample_mode=constants.AcquisitionType.CONTINUOUS, samps_per_chan=buffered
        )
        self._task.in_stream.input_buf_size = buffered
        # The driver moves the rate to a divisor of its timebase, sometimes far away.
        self.rate_hz = float(self._task.timing.samp_clk_rate)
        self._timing_modes(self.rate_hz, modes)
        for (signal, channel), each in zip(self._signals.items(), inputs, strict=True):
            if channel.is_thermocouple:
                self._detect_open_thermocouple(channel, each)
            if isinstance(channel, LinearChannel):
                self._check_conversion_rate(channel)
            self._read_range_back(signal, channel, each)
        self._slow_the_scan()

    def _product(self, channel: AnyChannel) -> str:
        products = {name.lower(): product for name, product in self.products.items()}
        return products.get(channel.device, "NI device")

    def _is_thermocouple_module(self, channel: AnyChannel) -> bool:
        return any(model in self._product(channel) for model in _THERMOCOUPLE_MODULES)

    def _detect_open_thermocouple(self, channel: AnyChannel, each: Any) -> None:
        with contextlib.suppress(errors.Error):
            if not each.ai_open_thrmcpl_detect_enable:  # Most devices lack the property.
                each.ai_open_thrmcpl_detect_enable = True
        enabled = _property(bool, lambda: each.ai_open_thrmcpl_detect_enable)
        if not (enabled or self._is_thermocouple_module(channel)):
            self.caveats.append(undetected_open_thermocouple(f"The {self._product(channel)}"))

    def _check_conversion_rate(self, channel: AnyChannel) -> None:
        """In a chassis, a module that is sampled too fast repeats its values without an error."""
        product, device = self._product(channel), self._devices.get(channel.device)
        max_hz = device and _property(float, lambda: device.ai_max_single_chan_rate)
        if max_hz and self.rate_hz > max_hz * (1 + 1e-6):
            raise ConfigError(
                f"[daq]: at {self.rate_hz:g} S/s the {product} would repeat old values without "
                f"an error. Lower rate_hz to {max_hz:.3g} or less."
            )
        if self._is_thermocouple_module(channel):
            self.caveats.append(
                f"The {product} may take up to a second over a conversion, and repeats the old "
                f"value of {channel.channel} meanwhile. Use a faster module."
            )

    def _read_range_back(self, signal: str, channel: AnyChannel, each: Any) -> None:
        """The driver takes the next range that the device has, without a word."""
        range_v = _property(float, lambda: each.ai_rng_high) or channel.range_v or 0.0
        bits = _property(float, lambda: each.ai_resolution)
        step_v = 2 * range_v / 2**bits if bits else 0.0
        if isinstance(channel, LinearChannel):
            self.ranges[signal] = channel.span(range_v)
            step, coarse = step_v * abs(channel.gain), step_v > COARSE_SHARE * channel.input_range
        else:
            step = step_v * _kelvin_per_volt(channel)
            coarse = step > COARSE_K
        if step:
            self.steps[signal] = step
        if coarse:
            *_, name, unit = signal.split("_")
            self.caveats.append(
                f"The {self._product(channel)} reads {channel.channel} on its ±{range_v:g} V "
                f"range, so the {name} has steps of {step:.2g} {unit.upper().replace('C', 'K')}. "
                "Use a sensor with a larger signal, or a device with a smaller range."
            )

    def _slow_the_scan(self) -> None:
        """Give a shared amplifier time to settle, or the cell's volts show in the shunt's."""
        timing = self._task.timing
        # The cold junction and the auto-zero may each take a turn too.
        wanted_hz = max(1 / SETTLING_S, self.rate_hz * (len(self._channels) + 2))
        if (_property(float, lambda: timing.ai_conv_rate) or 0.0) > wanted_hz:
            with contextlib.suppress(errors.Error):
                timing.ai_conv_rate = wanted_hz
            if not _property(float, lambda: timing.ai_conv_rate):  # The driver checks on reading.
                with contextlib.suppress(errors.Error):
                    del timing.ai_conv_rate
        convert_hz = _property(float, lambda: timing.ai_conv_rate) or 0.0
        if convert_hz > 1 / GHOSTING_S and len({each.range_v for each in self._channels}) > 1:
            self.caveats.append(
                f"The DAQ has only {1e6 / convert_hz:.2g} µs to settle between channels, so the "
                "cell's voltage may show in the current. Lower rate_hz."
            )

    def _timing_modes(self, rate_hz: float, asked: _Modes) -> _Modes:
        """Check known devices against their presets, even if the bench file names none.

        A device that measures only the temperature may repeat its values.
        """
        presets = {name.lower(): preset_of_product(kind) for name, kind in self.products.items()}
        if self._config.preset:
            presets[self._channels[0].device] = PRESETS[self._config.preset]
        modes = dict(asked)
        for device in {each.device for each in self._channels if isinstance(each, LinearChannel)}:
            if preset := presets.get(device):
                channels = [each for each in self._channels if each.device == device]
                try:
                    modes[device] = check_against_preset(
                        preset, rate_hz, asked.get(device), channels
                    )
                except ValueError as error:
                    raise ConfigError(f"[daq]: {error}") from error
        return modes

    def _add(self, channel: AnyChannel) -> Any:
        if isinstance(channel, TemperatureChannel) and channel.range_v is None:
            return self._add_thermometer(channel)
        return self._task.ai_channels.add_ai_voltage_chan(
            channel.channel,
            terminal_config=constants.TerminalConfiguration[_TERMINALS[channel.terminals]],
            min_val=-(channel.range_v or 0.0),
            max_val=channel.range_v,
        )

    def _add_thermometer(self, channel: TemperatureChannel) -> Any:
        """Every option is given: NI's defaults are type J at a fixed 25 °C, and a 3750 curve."""
        low_c, high_c = TEMPERATURE_RANGE_C
        common = {"min_val": low_c, "max_val": high_c, "units": constants.TemperatureUnits.DEG_C}
        if channel.wires is not None:
            source = "EXTERNAL" if channel.external_excitation else "INTERNAL"
            return self._task.ai_channels.add_ai_rtd_chan(
                channel.channel,
                rtd_type=constants.RTDType.PT_3851,
                resistance_config=constants.ResistanceConfiguration[_WIRES[channel.wires]],
                current_excit_source=constants.ExcitationSource[source],
                current_excit_val=channel.excitation_a or self._excitation_a(channel),
                r_0=channel.resistance_ohm,
                **common,
            )
        junction = "BUILT_IN" if channel.cold_junction_c is None else "CONSTANT_USER_VALUE"
        return self._task.ai_channels.add_ai_thrmcpl_chan(
            channel.channel,
            thermocouple_type=constants.ThermocoupleType[channel.type],
            cjc_source=constants.CJCSource[junction],
            cjc_val=channel.cold_junction_c or 0.0,
            **common,
        )

    def _excitation_a(self, channel: TemperatureChannel) -> float:
        """An RTD module has one current, and refuses any other."""
        if channel.external_excitation:
            return RTD_EXCITATION_A
        device = system.Device(channel.channel.strip("/").partition("/")[0], **self._task_options)
        offered = _property(list, lambda: device.ai_current_int_excit_discrete_vals) or []
        known_a = 0.001 if "9217" in device.product_type else RTD_EXCITATION_A
        return float(min(filter(None, offered), key=lambda a: abs(a - known_a), default=known_a))

    def _explained(self, error: Exception) -> InstrumentError:
        if isinstance(error, errors.DaqNotFoundError | errors.DaqNotSupportedError):
            return InstrumentError(
                "The DAQ needs the NI-DAQmx driver, which is not installed. Install it from "
                'ni.com or with "python -m nidaqmx installdriver", or set driver = "instruments" '
                "in [daq] to do without a DAQ."
            )
        code = getattr(error, "error_code", 0)
        if code in _OVERFLOWS:
            return overflowed(f"NI error {code}: {_OVERFLOWS[code]}")
        if code == _TIMEOUT:
            return stalled("The DAQ", self._config.timeout_s)
        text = " ".join(str(error).split())[:300]
        return InstrumentError(
            f"The DAQ failed (NI error {code}: {text}). "
            + _FIXES.get(code, "Check [daq] against the device in NI MAX.")
        )


def _property(kind: type[T], read: Callable[[], object]) -> T | None:
    """A property of the driver, or None if this device does not have it."""
    try:
        value = read()
    except errors.Error:
        return None
    return value if isinstance(value, kind) else None


def _refuse_if_simulated(device: Any) -> None:
    if _property(bool, lambda: device.is_simulated):
        raise ConfigError(
            f"[daq]: {device.name} is a simulated device of NI MAX, whose samples are not the "
            "cell's. Name the real device in each channel, or use [simulation] for a dry run."
        )


def _kelvin_per_volt(channel: TemperatureChannel) -> float:
    """At room temperature; 0 if that is not known."""
    if channel.type:
        return 1 / _THERMOCOUPLE_V_PER_K[channel.type]
    if not (channel.excitation_v and channel.resistance_ohm and channel.series_ohm):
        return 0.0
    share = channel.resistance_ohm / (channel.resistance_ohm + channel.series_ohm)
    low_c, high_c = channel.convert(share * channel.excitation_v + np.array([1e-4, 0.0]))
    return float(high_c - low_c) / 1e-4
