"""The order of the checks. Nothing more is switched on once one has failed."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from bench.concurrency import in_background
from bench.errors import SafetyError
from bench.safety.hardware import connected
from bench.safety.outcome import Stop
from bench.safety.preflight import ReadyBench, measure_baseline
from bench.safety.shutdown import DANGER, OffReport
from bench.workflows.commission.at_rest import resting_checks
from bench.workflows.commission.crash import guardian_check
from bench.workflows.commission.currents import current_checks, idle_ammeter_check
from bench.workflows.commission.leads import (
    Leads,
    diode_check,
    lead_allowance,
    leads_check,
    measure_leads,
)
from bench.workflows.commission.pulses import HALF_FULL, Pulse, room_v, unit_for
from bench.workflows.commission.recording import Recording
from bench.workflows.commission.result import Check, Commissioning, failed_by
from bench.workflows.commission.runner import Runner
from bench.workflows.commission.timing import latency_check, refresh_check
from bench.workflows.commission.voltage_setpoint import rise_v, voltage_setpoint_check
from bench.workflows.commission.watchdog import untestable, watchdog_check
from instruments import InstrumentError, PowerUnit
from profiles.limits import SECONDS_PER_HOUR

_LARGER = "If it is, the instruments are too coarse for it: use a larger cell."


@dataclass(frozen=True)
class Options:
    current_a: float | None
    multimeter_voltage_v: float | None
    multimeter_current_a: float | None
    progress: Callable[[str], object]


class _Failed(Exception):
    """A check has failed."""


class Procedure:
    def __init__(self, runner: Runner, options: Options, result: Commissioning) -> None:
        self._runner, self._options, self._result = runner, options, result
        self._leads: list[Leads] = []
        self._charge: tuple[Pulse, float, Leads | None] | None = None
        """The charging pulse, how far it raised the voltage, and the supply's leads."""
        self._driven: set[str] = set()
        self._later: list[str] = ["current", "off", "guardian", "watchdog"]
        """What a failure or a stop would leave untested."""

    async def carry_out(self) -> None:
        result, runner = self._result, self._runner
        try:
            await self._check_all()
        except _Failed:
            pass
        except Stop as stop:
            result.outcome, result.cause = stop.outcome, str(stop)
        except (SafetyError, InstrumentError) as error:
            if str(error).startswith(DANGER):  # A unit did not take the preflight's off.
                if runner.off.confirmed:
                    runner.off = OffReport(problems=str(error).splitlines()[1:])
            else:
                if not result.checks:
                    await self._explain_refusal()
                result.checks.append(failed_by("preflight", str(error)))
        except Exception:
            if runner.off.confirmed:  # Otherwise nothing may hide the danger.
                raise
        result.net_charge_ah = runner.charge_c / SECONDS_PER_HOUR
        if not runner.off.confirmed:
            result.off_confirmed = False
            if not any(check.name.endswith(" off") for check in result.failures):
                result.checks.append(failed_by("off", runner.off.warning))
        names = [check.name for check in result.checks]
        result.checks += [
            Check(name, "not tested", "Commissioning ended before this.")
            for name in self._later
            if not any(each.endswith(name) or f" {name} " in each for each in names)
        ]
        if result.failures and result.outcome != "failed":
            result.outcome = "tripped"
            causes = [f"{each.name}: {each.finding} {each.fix}".strip() for each in result.failures]
            result.cause = "\n".join(causes)

    async def _check_all(self) -> None:
        runner = self._runner
        async with runner.ready() as ready:
            self._describe(ready)
            # The way with more room comes first, and makes room for the other.
            first = max((-1, 1), key=lambda direction: room_v(ready, direction))
            await self._pulse(ready, first)
        self._stop_if_failed()
        if unit_for(ready.hardware, -first):
            async with runner.ready() as ready:
                await self._pulse(ready, -first)
        if not self._driven:
            finding = (
                f"At {ready.baseline.voltage_v:.4g} V and this temperature, the cell has no room "
                "for a current that this bench can drive and measure."
            )
            self._add([Check("test current", "fail", finding, f"{HALF_FULL} {_LARGER}")])
        self._stop_if_failed()
        complete = self._driven == set(ready.hardware.units)
        self._add([lead_allowance(self._leads, complete, ready)])
        self._note_multimeter()
        if self._charge:
            self._tell("Hold a voltage just above the cell's")
            async with runner.ready() as ready:
                self._add([await voltage_setpoint_check(runner, ready, *self._charge)])
            self._stop_if_failed()
        if runner.guardian:
            self._tell("Let a controller die with the current on")
        self._add([await guardian_check(runner)])
        await self._check_watchdogs(ready)

    def _describe(self, ready: ReadyBench) -> None:
        hardware, baseline, result = ready.hardware, ready.baseline, self._result
        result.instruments, result.simulated = hardware.identities, hardware.simulated
        result.off_confirmed = True
        # What they say of unmeasured leads is for the checks to settle.
        caveats = [each for each in ready.caveats if "cellbench commission" not in each]
        result.warnings += [*self._runner.plan.warnings(ready), *caveats]
        own_v = {role: baseline.voltage_v + v for role, v in baseline.voltmeter_offsets_v.items()}
        finding = "Each instrument answered, and took its protections."
        self._add([Check("preflight", "pass", finding)])
        multimeter_v = self._options.multimeter_voltage_v
        self._add(resting_checks(hardware, ready.levels, baseline, own_v, multimeter_v))
        self._stop_if_failed()

    async def _explain_refusal(self) -> None:
        """If a sensor made the preflight fail, find which."""
        plan = self._runner.plan
        with contextlib.suppress(SafetyError, InstrumentError):
            async with connected(plan.bench, plan.cell, trace=self._runner.trace) as hardware:
                self._result.instruments = hardware.identities
                self._result.simulated = hardware.simulated
                baseline = await measure_baseline(hardware)
                readings = await asyncio.gather(*(u.measure() for u in hardware.units.values()))
                own_v = {
                    str(role): v for role, (v, _) in zip(hardware.units, readings, strict=True)
                }
                multimeter_v = self._options.multimeter_voltage_v
                levels = plan.levels(hardware)
                self._add(resting_checks(hardware, levels, baseline, own_v, multimeter_v))

    async def _pulse(self, ready: ReadyBench, direction: int) -> None:
        side = "charge" if direction > 0 else "discharge"
        if (unit := unit_for(ready.hardware, direction)) is None:
            return
        pulse = Pulse.plan(ready, direction, self._options.current_a)
        if not pulse.current_a:
            finding = (
                f"At {ready.baseline.voltage_v:.4g} V and this temperature, the limits leave no "
                f"room for a {side} that the bench can measure."
            )
            self._add([Check(f"{side} current", "not tested", finding, HALF_FULL)])
            return
        self._tell(f"{side.title()} at {abs(pulse.current_a):g} A, then down to half of that")
        recording = await self._runner.run(ready, pulse.text(ready))
        outcome = recording.outcome
        if outcome.kind in ("stopped", "interrupted"):
            raise Stop(outcome.kind, outcome.cause)
        if outcome.kind == "failed":
            self._result.outcome, self._result.cause = outcome.kind, outcome.cause
        self._add(self._judge(side, recording, unit, pulse))

    def _judge(
        self, side: str, recording: Recording, unit: PowerUnit, pulse: Pulse
    ) -> Iterator[Check | None]:
        multimeter_a, outcome = self._options.multimeter_current_a, recording.outcome
        asked = math.isclose(abs(pulse.current_a), self._options.current_a or 0, rel_tol=0.005)
        if not (asked and multimeter_a and multimeter_a * pulse.current_a > 0):
            multimeter_a = None
        checks = list(current_checks(side, recording, unit, pulse, multimeter_a))
        yield from checks
        flowed = any(check.name.endswith("sign") for check in checks)
        leads = measure_leads(recording, unit, pulse) if outcome.kind == "completed" else None
        if flowed and pulse.current_a > 0:
            yield diode_check(recording, unit, leads)
        if outcome.kind != "completed":
            cause = outcome.cause.removeprefix(outcome.off.warning).strip()
            yield failed_by(f"{side} monitors", cause) if cause else None
        elif flowed:
            yield latency_check(f"{side} latency", recording, unit, pulse)
            yield leads_check(f"{side} leads", leads, recording.ready, pulse.current_a)
            self._leads += [leads] if leads else []
            if pulse.current_a > 0:
                self._charge = pulse, rise_v(recording, pulse, leads), leads
            if unit.role not in self._driven:
                yield refresh_check(f"{unit.role} meter refresh", recording, unit, pulse)
                yield idle_ammeter_check(recording, unit)
            self._driven.add(unit.role)
        if not outcome.off_confirmed:
            yield failed_by(f"{side} off", outcome.off.warning)
        elif flowed:
            how = "read back as off" if unit.role in outcome.off.read_back else "took the command"
            yield Check(f"{side} off", "pass", f"The {unit.role} {how}, and the current stopped.")

    def _note_multimeter(self) -> None:
        used = any(
            "the multimeter" in c.finding for c in self._result.checks if "current" in c.name
        )
        if self._options.multimeter_current_a and not used:
            finding = "The cell had no room for --current in that direction."
            self._add([Check("multimeter current", "not tested", finding, HALF_FULL)])

    async def _check_watchdogs(self, last: ReadyBench) -> None:
        tripped = False
        for role, unit in last.hardware.units.items():
            self._stop_if_failed()
            if not (check := untestable(unit, last.hardware.virtual)):
                self._tell(f"Wait for the {role}'s watchdog")
                async with self._runner.ready() as ready:
                    check = await watchdog_check(self._runner, ready, ready.hardware.units[role])
                tripped = True
            self._add([check])
        if tripped and self._runner.off.confirmed:
            async with self._runner.ready():
                pass  # A preflight clears the trip, and so shows that a run can start again.

    def _tell(self, stage: str) -> None:
        """A terminal that is paused must not stop the heartbeat."""
        in_background(lambda: self._options.progress(stage), "progress")

    def _add(self, checks: Iterable[Check | None]) -> None:
        self._result.checks += [check for check in checks if check]

    def _stop_if_failed(self) -> None:
        if self._result.failures or not self._runner.off.confirmed:
            raise _Failed
