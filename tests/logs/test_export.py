"""`convert`, `inspect` and `bench.read`."""

import json

import bdf
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.cli import main
from logs import ReadOptions, SessionWriter, open_recording, write_bdf
from logs.blocks import BLOCK_ROWS
from tests.logs.made_up import EXPECTED, HEADER, NET_AH, assert_is_the_test, lines, plain, save

ANY_UNITS = ReadOptions(current_sign="charge-positive", units="voltage=V,current=A")


def session(folder, **streams):
    manifest = {"outcome": "completed", "started_utc": "2024-03-01T23:50:00+00:00"}
    with SessionWriter.create(folder, manifest) as writer:
        for name, columns in streams.items():
            writer.append(name.replace("_", "-"), columns)
    return folder


def at_rest(time_s):
    return {"time_s": time_s, "voltage_v": np.ones(len(time_s)), "current_a": np.zeros(len(time_s))}


@pytest.mark.parametrize("name", ["out.bdf.csv", "out.bdf.parquet"])
def test_batterydf_validates_what_convert_writes(tmp_path, name):
    source = save(
        tmp_path, lines((*HEADER, "Step", "Ah", "T"), lambda s: (*plain(s), s.step, s.net_ah, 25))
    )
    assert main(["convert", str(source), str(tmp_path / name)]) == 0
    assert bdf.validate(tmp_path / name)["ok"]
    pd.testing.assert_frame_equal(bench.read(tmp_path / name).frame(), bench.read(source).frame())


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.floats(1e-6, 1e4), st.floats(-1e3, 1e3), st.floats(-1e3, 1e3)),
        min_size=2,
        max_size=30,
    ),
    st.sampled_from([".csv", ".csv.gz", ".parquet"]),
)
def test_written_numbers_come_back_exactly(tmp_path_factory, rows, suffix):
    folder = tmp_path_factory.mktemp("export")
    steps_s, voltage_v, current_a = np.array(rows).T
    samples = {
        "time_s": np.cumsum(steps_s) - steps_s[0],
        "voltage_v": voltage_v,
        "current_a": current_a,
    }
    write_bdf(open_recording(session(folder / "s", samples=samples)), folder / f"out{suffix}")
    frame = open_recording(folder / f"out{suffix}", ANY_UNITS).frame()
    for name, values in samples.items():
        np.testing.assert_array_equal(frame[name], values)


def test_a_session_converts_with_its_reference_and_estimates(tmp_path):
    time_s = np.array([0.0, 1, 1, 2])
    soc = np.array([0.5, 0.6, 0.7, 0.8])
    folder = session(
        tmp_path / "s",
        samples=at_rest(time_s),
        estimates={
            "time_s": time_s,
            "soc:ekf": soc,
            "sigma:ekf": soc,
            "voltage_v:ekf": 3 * soc,
            "soc:reference": soc,
        },
        reference={"time_s": time_s[:3], "soc": soc[:3] / 10},
        external_bms={"time_s": np.ones(1), "soc": np.full(1, 0.4)},
    )
    write_bdf(open_recording(folder), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").fillna(-1).round(6).to_dict("list") == {
        "Test Time / s": [0, 1, 1, 2],
        "Voltage / V": [1, 1, 1, 1],
        "Current / A": [0, 0, 0, 0],
        "Unix Time / s": [1_709_337_000, 1_709_337_001, 1_709_337_001, 1_709_337_002],
        "SOC reference / 1": [0.05, 0.06, 0.07, 0.8],
        "SOC ekf / 1": [0.5, 0.6, 0.7, 0.8],
        "SOC bms / 1": [-1, 0.4, 0.4, 0.4],
        "Voltage ekf / V": [1.5, 1.8, 2.1, 2.4],
    }
    assert bdf.validate(tmp_path / "out.csv")["ok"]
    assert bench.read(tmp_path / "out.csv").summary()["v_last"] == 1


def test_estimates_stay_beside_their_samples_when_a_kill_lost_some(tmp_path):
    rows = np.arange(BLOCK_ROWS + 100.0)
    time_s, kept = rows // 3, (rows < 30) | (rows >= 60)
    estimates = {"time_s": time_s[kept], "soc:ekf": rows[kept]}
    folder = session(tmp_path / "s", samples=at_rest(time_s), estimates=estimates)
    write_bdf(open_recording(folder), tmp_path / "out.parquet")
    found = pd.read_parquet(tmp_path / "out.parquet")["SOC ekf / 1"]
    np.testing.assert_array_equal(found, np.where(kept, rows, np.nan))


def test_a_label_cannot_become_a_formula(tmp_path):
    estimates = {"time_s": np.zeros(1), 'soc:x,=HYPERLINK("y")\n@z': np.ones(1)}
    folder = session(tmp_path / "s", samples=at_rest(np.zeros(1)), estimates=estimates)
    write_bdf(open_recording(folder), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").columns[-1] == "SOC x__HYPERLINK__y____z / 1"


@pytest.mark.parametrize(
    ("out", "message"), [("data.csv", "already exists"), ("out.xlsx", ".parquet")]
)
def test_convert_neither_overwrites_nor_guesses_a_format(tmp_path, capsys, out, message):
    source = save(tmp_path, lines())
    assert main(["convert", str(source), str(tmp_path / out)]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [source]
    assert_is_the_test(bench.read(source))


def test_inspect_takes_the_options_and_answers_in_json(tmp_path, capsys):
    source = save(
        tmp_path, lines(("a", "b", "c"), lambda s: (s.time_s, s.voltage_v, -s.current_a * 1e3))
    )
    flags = ["--columns", "time=a,voltage=b", "--columns", "current=3", "--units", "current=mA"]
    assert (
        main(["inspect", str(source), *flags, "--current-sign", "discharge-positive", "--json"])
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    expected = {
        "rows": 181, "duration_s": 1800, "v_first": 3.9, "v_last": EXPECTED[-1, 1],
        "i_min_a": -1.5, "i_max_a": 0.75, "net_ah": NET_AH,
    }  # fmt: skip
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert len(found["warnings"]) == 2


def test_inspect_shows_people_where_each_signal_came_from(tmp_path, capsys):
    source = save(tmp_path, lines(("t/s", "U/V"), lambda s: (s.time_s, 4 - s.time_s / 1e3)))
    assert main(["inspect", str(source), "--current", "-2"]) == 0
    shown = capsys.readouterr().out
    assert "first 4 V, last 2.2 V" in shown
    assert "(from U/V)" in shown
    assert "-1 Ah" in shown
