import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Tests run side by side, and numpy's idle threads would spin on each other's cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["WAKEPY_FAKE_SUCCESS"] = "1"  # Tests leave the desktop alone.
os.environ.pop("CELLBENCH_NOTIFY_URL", None)
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    # Under nohup the tests' runs would ignore it too. A handler is not inherited.
    signal.signal(signal.SIGHUP, lambda *_: None)

ROOT = Path(__file__).resolve().parent.parent


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs all that the tests need, so a skip there means that something broke."""
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Skipping is not allowed in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("CELLBENCH_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "facts.json").exists():
        pytest.skip("the measured data is absent; set CELLBENCH_DATA to its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def trial(data_dir, tmp_path_factory):
    """Measured cells. A fit that one test process has made serves the others too."""
    from tests.benchmarks.trial import Trial

    own = tmp_path_factory.getbasetemp()
    return Trial(data_dir, keep=own.parent if "PYTEST_XDIST_WORKER" in os.environ else own)
