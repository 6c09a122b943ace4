"""A user's class as the source of samples, however it misbehaves."""

import contextlib
import os
import signal
import sys

import psutil
import pytest

from instruments import ConfigError, DaqConfig, InstrumentError, open_daq
from instruments.daq import own_process
from tests.instruments.helpers import PATIENT_S, run_async, until

SOURCE = """
import os, pathlib, re, sys, time

class Probe:
    def __init__(self, volts=3.7):
        self.volts, self.identity = volts, os.getpid()

    def read(self):
        print("reading")
        sample = {"voltage_v": self.volts, "current_a": -1, "temperature_c": 24.5}
        if pathlib.Path(__file__).with_name("fault").exists():
            FAULT
        return sample

    def close(self):
        pathlib.Path(__file__).with_name("closed").touch()
"""


@contextlib.asynccontextmanager
async def sampling(folder, text=SOURCE, name="probe.py", **changes):
    (folder / "probe.py").write_text(text)
    table = {"driver": name, "rate_hz": 100, "timeout_s": PATIENT_S} | changes
    daq = open_daq(DaqConfig(**table).relative_to(folder))
    try:
        await daq.start()
        yield daq
    finally:
        await daq.close()


@run_async
async def test_it_gets_its_options_gives_the_signals_and_is_closed(tmp_path, capfd):
    async with sampling(tmp_path, options={"volts": 2.5}, temperature={}) as daq:
        block = await daq.read(0.0)
    assert [each[0] for each in block[1:4]] == [2.5, -1, 24.5]
    assert (tmp_path / "closed").exists()
    assert capfd.readouterr().out == ""


@pytest.mark.skipif(sys.platform == "win32", reason="There, os.kill ends any process")
@run_async
async def test_it_outlives_the_signals_that_stop_a_run(tmp_path):
    async with sampling(tmp_path) as daq:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            os.kill(int(daq.identity), number)
        assert (await daq.read(0.0)).voltage_v[0] == 3.7


@run_async
async def test_a_temperature_that_would_go_unwatched_is_a_caveat(tmp_path):
    async with sampling(tmp_path) as daq:
        assert "Add a line [daq.temperature]" in daq.caveats[0]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "ZeroDivisionError in line 12"),
        ("sys.exit()", "SystemExit"),
        ("os._exit(3)", "it ended"),
        ("time.sleep(600)", "stalled"),
        ("re.match('(a+)+$', 'a' * 99 + 'b')", "stalled"),  # Never lets another thread run.
        ("sample['voltage_v'] = float('nan')", "returned nan as voltage_v"),
        ("sample['current_a'] = -9.9e37", r"returned -9.9e\+37 as current_a"),
        ("sample['current_a'] = '1,5'", "returned '1,5' as current_a"),
        ("del sample['temperature_c']", "returned nothing as temperature_c"),
        ("return None", "not a dictionary"),
    ],
)
@run_async
async def test_a_fault_is_raised_and_leaves_no_process(tmp_path, monkeypatch, fault, message):
    monkeypatch.setattr(own_process, "CLOSE_S", 0.1)
    timeout_s = 0.5 if message == "stalled" else PATIENT_S
    text = SOURCE.replace("FAULT", fault)
    async with sampling(tmp_path, text, temperature={}, timeout_s=timeout_s) as daq:
        (tmp_path / "fault").touch()
        with pytest.raises(InstrumentError, match=message):
            await daq.read(0.0)
    await until(lambda: not psutil.pid_exists(int(daq.identity)))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (SOURCE, "other.py", "there is no file"),
        (SOURCE, "probe.py:Other", "no class Other"),
        (SOURCE + "class Second(Probe): pass", "probe.py", "name one, as probe.py:Probe"),
        ("import a_missing_package", "probe.py", "ModuleNotFoundError in line 1"),
        ("def", "probe.py", "SyntaxError"),
    ],
)
@run_async
async def test_a_file_that_cannot_be_used_says_why(tmp_path, text, name, message):
    with pytest.raises((ConfigError, InstrumentError), match=message):
        async with sampling(tmp_path, text, name):
            pass
