import numpy as np
import pytest
from scipy.signal import lfilter

from logs import ReadOptions, RecordingError, open_recording
from tests.logs.made_up import (
    HEADER,
    NET_AH,
    assert_is_the_test,
    lines,
    plain,
    read,
    save,
    signals,
    warned,
)

ROWS = np.arange(600)
CURRENTS = {
    "constant": -np.ones(600),
    "pulses": -1.0 * (ROWS // 30 % 2),
    "cycles": 1 - 2.0 * (ROWS // 100 % 2),
    "high then low": np.where(ROWS < 60, 1.0, 0.1) * (ROWS > 10),
    "drive": np.random.default_rng(1).normal(-0.3, 0.5, 600),
    "sine": np.sin(ROWS / 20),
}


def table(voltage_v, current_a):
    rows = zip(range(len(voltage_v)), voltage_v, current_a, strict=True)
    return [",".join(HEADER), *(f"{t},{v:.5f},{i:.5f}" for t, v, i in rows)]


def cell_voltage_v(current_a, *, volts_per_coulomb, lag):
    polarisation_v = 0.03 * lfilter([0.02], [1, -0.98], current_a)
    voltage_v = 3.6 + volts_per_coulomb * np.cumsum(current_a) + 0.04 * current_a + polarisation_v
    noise_v = np.random.default_rng(2).normal(0, 5e-4, len(current_a))
    return voltage_v[np.clip(ROWS - lag, 0, 599)] + noise_v


@pytest.mark.parametrize("lag", [-1, 0, 1])
@pytest.mark.parametrize("volts_per_coulomb", [1e-3, 4e-3])
@pytest.mark.parametrize("shape", CURRENTS)
def test_the_sign_is_kept_if_right_and_reversed_with_a_warning_if_wrong(
    tmp_path, shape, volts_per_coulomb, lag
):
    current_a = CURRENTS[shape]
    voltage_v = cell_voltage_v(current_a, volts_per_coulomb=volts_per_coulomb, lag=lag)
    right, wrong = (read(tmp_path, table(voltage_v, sign * current_a)) for sign in (1, -1))
    for recording in (right, wrong):
        np.testing.assert_allclose(signals(recording)[:, 2], current_a, atol=1e-5)
    assert right.warnings == []
    assert warned(wrong, "reversed the sign")


def test_a_cell_that_relaxes_against_a_small_current_is_never_flipped(tmp_path):
    content = table(3.5 + 0.4 * np.exp(-ROWS / 150), np.full(600, 0.01))
    with pytest.raises(RecordingError, match="--current-sign"):
        read(tmp_path, content)
    told = read(tmp_path, content, current_sign="charge-positive")
    by_format = read(tmp_path, ["Test Time / s,Voltage / V,Current / A", *content[1:]])
    for recording in (told, by_format):
        assert recording.summary()["i_min_a"] == 0.01
        assert warned(recording, "against")


def test_a_sign_that_cannot_be_checked_is_reported_as_assumed(tmp_path):
    recording = read(tmp_path, table(np.full(600, 4.2), np.exp(-ROWS / 200)))
    assert recording.summary()["i_max_a"] == 1
    assert warned(recording, "too small to check")


def test_a_given_sign_is_used_but_warned_of_if_it_looks_wrong(tmp_path):
    recording = read(tmp_path, lines(), current_sign="discharge-positive")
    assert recording.summary()["i_max_a"] == 1.5
    assert warned(recording, "against --current-sign")


def unsigned(*names, extra=lambda s: ()):
    return lines((*HEADER, *names), lambda s: (*plain(s)[:2], abs(s.current_a), *extra(s)))


def test_an_unsigned_current_without_a_state_is_refused(tmp_path):
    with pytest.raises(RecordingError, match=r"without a sign.*--columns state="):
        read(tmp_path, unsigned())


@pytest.mark.parametrize(
    "words",
    [
        ("Rest", "Charge", "Discharge"),
        ("Pause", "Laden", "Entladen"),
        ("搁置", "恒流充电", "恒流放电"),
        (0, 1, -1),
    ],
)
def test_an_unsigned_current_takes_its_sign_from_the_state(tmp_path, words):
    assert_is_the_test(read(tmp_path, unsigned("Mode", extra=lambda s: [s.word(*words)])))


def test_an_unsigned_current_takes_its_sign_from_the_counters(tmp_path):
    pair = unsigned(
        "chgAh", "disAh", extra=lambda s: (s.word(0, s.step_ah, 0), s.word(0, 0, s.step_ah))
    )
    recording = read(tmp_path, pair)
    assert_is_the_test(recording)
    assert recording.summary()["counter_net_ah"] == pytest.approx(NET_AH)


def test_an_unsigned_current_takes_its_sign_from_a_net_counter(tmp_path):
    assert_is_the_test(read(tmp_path, unsigned("Ah", extra=lambda s: [s.net_ah])))


def test_reversed_leads_are_not_taken_for_a_reversed_current(tmp_path):
    content = lines(row=lambda s: (s.time_s, -s.voltage_v, s.current_a))
    with pytest.raises(RecordingError, match="--units voltage=-1V"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, units="voltage=-1V"))


def test_a_loggers_mark_for_a_failed_reading_is_no_voltage(tmp_path):
    content = lines(row=lambda s: (s.time_s, -9999 if s.time_s == 50 else s.voltage_v, s.current_a))
    recording = read(tmp_path, content)
    assert np.flatnonzero(np.isnan(signals(recording)[:, 1])).tolist() == [5]
    assert warned(recording, "outside", "1 row")


def test_a_state_that_contradicts_the_voltage_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="voltage falls where"):
        read(tmp_path, unsigned("State", extra=lambda s: [s.word("R", "D", "C")]))


def test_a_counter_keeps_the_charge_that_moved_in_a_gap(tmp_path):
    content = lines((*HEADER, "Ah"), lambda s: (*plain(s), 1.7 + s.net_ah))
    recording = read(tmp_path, content[:104] + content[175:])
    assert recording.summary()["counter_net_ah"] == pytest.approx(NET_AH)
    assert warned(recording, "counter", "-0.25 Ah")


def test_a_counter_that_does_not_follow_the_current_is_not_used(tmp_path):
    recording = read(
        tmp_path, lines((*HEADER, "Capacity (Ah)"), lambda s: (*plain(s), 3 * s.net_ah))
    )
    assert "charge_ah" not in recording.columns
    assert warned(recording, "3 times")


def milli(*names, extra=lambda s: ()):
    header = ("Time (s)", "Voltage", "Current", *names)
    return lines(header, lambda s: (s.time_s, s.voltage_v * 1e3, s.current_a * 1e3, *extra(s)))


def test_unnamed_milliamperes_are_refused_until_the_user_says(tmp_path):
    with pytest.raises(RecordingError, match="--units current=mA"):
        read(tmp_path, milli())
    recording = read(tmp_path, milli(), units="current=mA")
    assert_is_the_test(recording)
    assert warned(recording, "millivolts")


def test_a_counter_shows_unnamed_milliamperes(tmp_path):
    assert_is_the_test(read(tmp_path, milli("Ah", extra=lambda s: [s.net_ah])))


def test_a_counter_stops_hours_from_being_read_as_seconds(tmp_path):
    content = lines(
        ("Time", *HEADER[1:], "Ah"), lambda s: (s.time_s / 3600, *plain(s)[1:], s.net_ah)
    )
    with pytest.raises(RecordingError, match="--units time=h"):
        read(tmp_path, content)
    assert_is_the_test(read(tmp_path, content, units={"time": "h"}))


@pytest.mark.parametrize(
    ("header", "fix"),
    [
        (("t/s", "U/mV", "I/A"), "--units voltage=V"),
        (("t/s", "U/V", "Current (mA/cm2)"), "--units current=UNIT"),
        (("t/s", "U/V", "Current (C)"), "--units current=UNIT"),
        (("t/s", "Voltage 1", "Voltage 2"), "--columns voltage=NAME"),
    ],
)
def test_an_ambiguous_column_is_refused_with_the_option_that_settles_it(tmp_path, header, fix):
    with pytest.raises(RecordingError, match=fix):
        read(tmp_path, lines(header))


@pytest.mark.parametrize(
    ("name", "value"), [("T/°C", 25), ("Temp (°F)", 77), ("Temperature", 298.15)]
)
def test_temperatures_become_celsius(tmp_path, name, value):
    recording = read(tmp_path, lines((*HEADER, name), lambda s: (*plain(s), value)))
    assert recording.summary()["temp_max_c"] == pytest.approx(25)


def test_step_numbers_never_repeat(tmp_path):
    recording = read(
        tmp_path, lines((*HEADER, "Step"), lambda s: (*plain(s), [7, 8, 7, 8, 9][s.step - 1]))
    )
    assert recording.frame()["step"].unique().tolist() == [7, 8, 9, 10, 11]


def supercapacitor_discharge():
    """25 F at 3 A through 25 mΩ, into a load that cannot go below 0.15 Ω."""
    time_s = np.arange(0, 40, 0.02)
    knee_s = (2.925 - 0.45) * 25 / 3
    voltage_v = np.where(
        time_s < knee_s, 2.925 - 0.12 * time_s, 0.45 * np.exp((knee_s - time_s) / 3.75)
    )
    voltage_v[0] = 3.0
    return [
        "I_dc,3.0",
        "",
        "time,value",
        *(f"{t:.2f},{v:.5f}" for t, v in zip(time_s, voltage_v, strict=True)),
    ], knee_s


def test_a_missing_current_is_refused_with_the_value_from_the_header(tmp_path):
    path = save(tmp_path, supercapacitor_discharge()[0])
    with pytest.raises(RecordingError, match="--current -3"):
        open_recording(path)
    recording = open_recording(path, partial=True)
    assert recording.summary()["net_ah"] is None
    assert recording.metadata["header_current_a"] == -3


@pytest.mark.parametrize("given_a", [-3, 3])
def test_a_given_current_starts_at_the_jump_and_holds_until_the_load_fades(tmp_path, given_a):
    content, knee_s = supercapacitor_discharge()
    recording = read(tmp_path, content, current_a=given_a)
    assert signals(recording)[:3, 2].tolist() == [0, -3, -3]
    assert recording.metadata["current_valid_until_s"] == pytest.approx(knee_s, abs=0.5)
    assert warned(recording, "reversed the sign") == (given_a > 0)


def test_a_given_current_never_replaces_a_measured_one_unasked(tmp_path):
    with pytest.raises(RecordingError, match="--columns current=none"):
        read(tmp_path, lines(), current_a=-1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "votlage=U"}, "Did you mean voltage"),
        ({"columns": "time=a,time=b"}, "exactly one"),
        ({"units": "current=V"}, "A, mA or uA"),
        ({"current_sign": "up"}, "charge-positive or discharge-positive"),
        ({"current_a": float("nan")}, "amperes"),
        ({"sample_rate_hz": 0}, "above 0"),
    ],
)
def test_a_wrong_option_is_refused_with_the_fix(options, message):
    with pytest.raises(RecordingError, match=message):
        ReadOptions(**options)


def test_a_misspelt_column_is_answered_with_the_nearest(tmp_path):
    with pytest.raises(RecordingError, match=r'Did you mean "Voltage \(V\)"'):
        read(tmp_path, lines(), columns={"voltage": "Votlage (V)"})


def cold_drive(then_charge_s=0):
    """Discharge pulses on a cell whose slow polarisation is as large as a cold one's."""
    rng = np.random.default_rng(0)
    pulses_a = np.repeat(-rng.uniform(0.2, 6, 300), rng.integers(5, 25, 300))
    current_a = np.concatenate([pulses_a, np.full(then_charge_s, 2.0)])
    polarisation_v = lfilter([0.1 * 0.1], [1, -0.9], current_a)
    voltage_v = 4.2 + np.cumsum(current_a) / 20_000 + 0.06 * current_a + polarisation_v
    return np.column_stack([np.arange(len(current_a)), voltage_v, current_a])


def read_array(tmp_path, table):
    path = tmp_path / "drive.csv"
    np.savetxt(path, table, delimiter=",", header="Time (s),Voltage (V),Current (A)", comments="")
    return open_recording(path)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cold_drive_cycle_that_only_discharges_is_read(tmp_path, sign):
    table = cold_drive()
    found_a = read_array(tmp_path, table * [1, 1, sign]).frame()["current_a"]
    assert found_a.to_numpy() == pytest.approx(table[:, 2])


def test_an_unsigned_charge_after_many_pulses_is_still_refused(tmp_path):
    with pytest.raises(RecordingError, match="without a sign"):
        read_array(tmp_path, np.abs(cold_drive(then_charge_s=5000)))


def test_a_current_from_an_unsigned_register_is_refused(tmp_path):
    rows = (f"{k},{3.7 + 0.05 * (k < 20)},{1000 if k < 20 else 2**16 - 1500}" for k in range(40))
    (tmp_path / "a.csv").write_text("\n".join(["Time (s),Voltage (V),Current (mA)", *rows]))
    with pytest.raises(RecordingError, match="register that means -1500"):
        open_recording(tmp_path / "a.csv")


def test_a_chambers_temperature_without_a_unit_is_questioned_if_it_may_be_fahrenheit(tmp_path):
    rows = (f"{k},{3.7 + k / 1000},1,77" for k in range(40))
    (tmp_path / "a.csv").write_text("\n".join(["Time (s),Voltage (V),Current (A),Ambient", *rows]))
    assert any("°F" in each for each in open_recording(tmp_path / "a.csv").warnings)
    given = open_recording(tmp_path / "a.csv", ReadOptions(units={"ambient": "°F"}))
    assert given.frame()["ambient_temperature_c"].to_numpy() == pytest.approx(25)
