"""All fifteen estimators stepping on every sample of a live run at 50 kS/s."""

import time

import numpy as np

import bench
from estimators import ESTIMATOR_NAMES
from tests.bench.rigs import assert_log_is_whole
from tests.benchmarks.live import STEPS
from tests.benchmarks.processes import write

RATE_HZ = 50_000


class _Lags:
    """A viewer that notes when the estimates of each block are ready."""

    def __init__(self):
        self.rows = []

    def start(self, info, controls):
        pass

    def show(self, frame):
        if len(time_s := frame.estimates["time_s"]):
            self.rows.append((time_s[-1], time.perf_counter(), time.process_time()))

    def close(self, outcome, cause):
        pass


def every_sample(folder, duration_s=60):
    """The backlog is how much later than at its quickest a sample gets its estimates."""
    fast = write(folder / "fast.toml", f"[simulation]\nrate_hz = {RATE_HZ}\n")
    steps = write(folder / "steps.txt", STEPS.format(duration_s=duration_s))
    specs, lags = ",".join(f"{name}:period_s=0" for name in ESTIMATOR_NAMES), _Lags()
    result = bench.run(
        steps, bench=fast, cell="eaton-xlr-166f", out=folder / "live", estimators=specs,
        viewers=[lags], report=False,
    )  # fmt: skip
    assert result.outcome == "completed", result.cause
    assert_log_is_whole(folder / "live")
    scores, samples = result.summary["estimators"], result.session.rows("samples")
    assert all(score["status"] == "ok" for score in scores.values())
    sampled_s, ready_s, processor_s = np.transpose(lags.rows)
    backlog_s = ready_s - sampled_s - np.min(ready_s - sampled_s)
    return {
        "samples": samples,
        "estimated": result.session.rows("estimates"),
        "largest_backlog_s": backlog_s.max(),
        "late_backlog_s": backlog_s[sampled_s > 0.75 * sampled_s[-1]].max(),
        "sample_s": sum(score["cost_per_sample_s"] for score in scores.values()),
        "joint_s": scores["joint"]["cost_per_sample_s"],
        "work_p99_s": result.session.manifest["timing"]["work_p99_s"],
        "cores": np.ptp(processor_s) / np.ptp(ready_s),
    }
