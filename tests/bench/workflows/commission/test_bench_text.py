import tomllib

import pytest

from bench.config.benches import load_bench
from bench.workflows.commission.bench_text import BenchText

SETTINGS = {
    "supply.accuracy.meter_refresh_s": 0.6,
    "supply.accuracy.current_setting": {"gain": 0.01, "offset": 0.02},
    "control.lead_resistance_ohm": 0.03,
}
UNIT = 'driver = "mine.toml"', 'resource = "ASRL3::INSTR"'
LAYOUTS = {
    "tables": "[supply] # by the window\n{}\n{}\ntimeout_s = 2,5\n\n[control]\ntick_s = 0.02\n",
    "inline": "supply = {{ {}, {} }} # by the window\n",
    "dotted": "# by the window\nsupply.{}\nsupply.{}\nsupply.accuracy.voltage_resolution_v = 0.1\n",
    "sub-table": "[supply]\n{}\n{}\n[supply.accuracy] # by the window\nmeter_refresh_s = 9\n",
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_comments_and_paths_survive_in_another_folder(tmp_path, layout):
    old, new = tmp_path / "old" / "rig 7.toml", tmp_path / "new" / "b.toml"
    for path in (old, new):
        path.parent.mkdir()
    (old.parent / "mine.toml").write_text('extends = "generic"\n')
    rest = (
        '[daq]\ndriver = "source.py:Mine"\n[mqtt]\nurl = "mqtts://localhost"\nca_file = "ca.pem"\n'
    )
    old.write_text(layout.format(*UNIT) + rest)
    new.write_text(BenchText(old).edited(SETTINGS, "rig 7", "first\x1b\nx = 1", new.parent))
    loaded = load_bench(new)
    assert "# by the window" in new.read_text()
    assert loaded.name == "rig 7"
    assert loaded.file.supply.accuracy.meter_refresh_s == 0.6
    assert loaded.file.supply.accuracy.current_setting.offset == 0.02
    assert loaded.file.control.lead_resistance_ohm == 0.03
    assert loaded.file.mqtt.ca_file.resolve() == (old.parent / "ca.pem").resolve()
    assert tomllib.loads(new.read_text())["daq"]["driver"] == "../old/source.py:Mine"
    assert "first" not in BenchText(new).edited({}, "rig 7", "second", new.parent)
