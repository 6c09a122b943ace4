"""One made-up test of a linear cell, and ways to save it. Its values follow from Ohm's law."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from logs import ReadOptions, open_recording

INTERVAL_S = 10
# Seconds and amperes of each step. They net -0.25 Ah.
STEPS = ((100, 0.0), (900, -1.5), (100, 0.0), (600, 0.75), (100, 0.0))
NET_AH = -0.25
START = datetime(2024, 3, 1, 23, 50)
HEADER = ("Time (s)", "Voltage (V)", "Current (A)")


@dataclass(frozen=True)
class Sample:
    time_s: float
    voltage_v: float
    current_a: float
    step: int
    step_time_s: float
    net_ah: float
    step_ah: float

    @property
    def date(self):
        return START + timedelta(seconds=self.time_s)

    def word(self, rest, charge, discharge):
        return rest if not self.current_a else charge if self.current_a > 0 else discharge


def _samples():
    time_s, net_ah = 0, 0.0
    yield Sample(0, 3.9, 0.0, 1, 0, 0.0, 0.0)
    for step, (duration_s, current_a) in enumerate(STEPS, 1):
        for step_time_s in range(INTERVAL_S, duration_s + 1, INTERVAL_S):
            time_s += INTERVAL_S
            net_ah += current_a * INTERVAL_S / 3600
            voltage_v = round(3.9 + 0.9 * net_ah + 0.04 * current_a, 4)
            step_ah = abs(current_a) * step_time_s / 3600
            yield Sample(time_s, voltage_v, current_a, step, step_time_s, net_ah, step_ah)


SAMPLES = list(_samples())
EXPECTED = np.array([(s.time_s, s.voltage_v, s.current_a) for s in SAMPLES])


def plain(sample):
    return f"{sample.time_s:.1f}", f"{sample.voltage_v:.4f}", f"{sample.current_a:.4f}"


def lines(header=HEADER, row=plain, separator=","):
    rows = [header] * bool(header) + [row(sample) for sample in SAMPLES]
    return [separator.join(map(str, cells)) for cells in rows]


def text(*arguments, **keywords):
    return "\n".join(lines(*arguments, **keywords)) + "\n"


def clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:02.0f}"


def save(folder, content, name="data.csv"):
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    return open_recording(save(folder, content), ReadOptions(**options))


def signals(recording):
    return recording.frame()[["time_s", "voltage_v", "current_a"]].to_numpy()


def assert_is_the_test(recording):
    np.testing.assert_allclose(signals(recording), EXPECTED, rtol=0, atol=1e-4)


def warned(recording, *parts):
    return any(all(part in warning for part in parts) for warning in recording.warnings)
