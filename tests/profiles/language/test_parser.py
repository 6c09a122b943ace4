import numpy as np
import pytest

from profiles import ProfileError, Waveform, parse_profile, waveform_profile
from profiles.steps import Repeat

NOTEBOOK = """\
Charge at 86 A until 48.6 V
Repeat 4 times:
    Rest for 20 s
    Repeat 2 times:
        Discharge at 8.5 A for 1.5 s
    Rest for 30 s
Rest for 1 h
"""
DRIVE = Waveform(np.array([0.0, 10, 30]), np.array([1.0, -2, 0]))


def step_of(text):
    return parse_profile(text, load_waveform=lambda name: DRIVE).body[0]


def meaning(body):
    return [
        (node.count, meaning(node.body))
        if isinstance(node, Repeat)
        else (node.amount, node.duration_s, [(end.level, end.direction) for end in node.ends])
        for node in body
    ]


def refusal(text, **options):
    with pytest.raises(ProfileError) as caught:
        parse_profile(text, name="p.txt", **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("written", "mode", "value"),
    [
        ("250 uA", "current", -250e-6),
        ("250 µA", "current", -250e-6),
        ("250μA", "current", -250e-6),
        ("1.2 kA", "current", -1200),
        ("2 amps", "current", -2),
        ("30 Milliamperes", "current", -0.03),
        ("1.5 kW", "power", -1500),
        ("2C/3", "current", -2 / 3),
        ("c/2.5", "current", -0.4),
        (".5 A", "current", -0.5),
        ("4.7 kΩ", "resistance", 4700),
        ("3 ohms", "resistance", 3),
        ("0,5 A", "current", -0.5),
        ("0,125 A", "current", -0.125),
        ("12,75 A", "current", -12.75),
        ("1,5e-3 A", "current", -0.0015),
    ],
)
def test_amounts_are_read_in_si_units(written, mode, value):
    step = step_of(f"Discharge at {written} for 1 s")
    assert (step.mode, step.amount.value) == (mode, pytest.approx(value))


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        ("50 ms", 0.05),
        ("2 days", 172800),
        ("1 h 30 min", 5400),
        ("1d2h3m4s", 93784),
        ("1,5 H", 5400),
    ],
)
def test_times_are_read_in_seconds(written, seconds):
    assert step_of(f"Rest for {written}").duration_s == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "quantity", "direction", "level"),
    [
        ("Discharge at 1 A until 500 mAh", "charge", 1, 0.5),
        ("Discharge at 1 A until 2 Wh", "energy", 1, 2),
        ("Discharge at 1 A until 20 %", "soc", -1, 0.2),
        ("Charge at 1 A until 80% SOC", "soc", 1, 0.8),
        ("Rest until SoC <= 10 %", "soc", -1, 0.1),
        ("Charge at 1 A until 40 °C", "temperature", 1, 40),
        ("Rest until temperature below -5 degC", "temperature", -1, -5),
        ("Rest until ≥ 30℃", "temperature", 1, 30),
        ("Rest until 6 mV/min", "slope", -1, 1e-4),
        ("Discharge at 1 A until dV/dt > 5 mV/s", "slope", 1, 5e-3),
        ("Hold at 4 V until 100 mW", "power", -1, 0.1),
        ("Hold at 4 V until below 50 mA", "current", -1, 0.05),
        ("Discharge at 2 Ohm until 1 A", "current", -1, 1),
    ],
)
def test_conditions_know_their_quantity_and_direction(text, quantity, direction, level):
    (end,) = step_of(text).ends
    assert (end.quantity, end.direction, end.signed) == (quantity, direction, False)
    assert end.level.value == pytest.approx(level)


@pytest.mark.parametrize(
    "ending",
    [
        "for 1 h or until 3 V or until 1 Ah",
        "for 1 h until 3 V or 1 Ah",
        "until 3 V, 1 Ah, or 1 h",
        "until 3 V or 1 Ah or for 60 min",
    ],
)
def test_several_conditions_may_come_in_any_order(ending):
    step = step_of(f"Discharge at 1 A {ending}")
    assert (step.duration_s, [end.text for end in step.ends]) == (3600, ["3 V", "1 Ah"])


def test_repeats_nest_by_indentation():
    first, outer, last = parse_profile(NOTEBOOK).body
    assert (first.line, outer.count, len(outer.body), last.line) == (1, 4, 3, 7)
    assert (outer.body[1].count, outer.body[1].body[0].duration_s) == (2, 1.5)


@pytest.mark.parametrize(
    "saved",
    [
        "\ufeff" + NOTEBOOK,
        NOTEBOOK.replace("\n", "\r\n"),
        NOTEBOOK.replace("\n", "\r"),
        NOTEBOOK.replace("\n", "  \n\n"),
        NOTEBOOK.replace("\n", ' # why, in 5 "words"\n# Rest for 1 s\n'),
        NOTEBOOK.replace("\n", ";;\n"),
        NOTEBOOK.replace("    ", "\t"),
        NOTEBOOK.replace(" ", "\xa0"),
        NOTEBOOK.replace(".", ","),
        NOTEBOOK.replace(":", ""),
        NOTEBOOK.upper(),
        NOTEBOOK.rstrip(),
        "  " + NOTEBOOK.replace("\n", "\n  "),
    ],
)
def test_the_way_a_file_was_saved_does_not_change_its_meaning(saved):
    assert meaning(parse_profile(saved).body) == meaning(parse_profile(NOTEBOOK).body)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("Dischrage at 1 A for 1 s", "Discharge"),
        ("Repaet 2 times:", "Repeat"),
        ("Charge at 1 A untill 4 V", "until"),
        ("Charge at 1 A for 1 h or untl 4 V", "until"),
        ("Rest fro 5 s", "for"),
        ("Rest for 5 minuts", "minutes"),
        ("Repeat 3 tiems:", "times"),
        ("Set chambre to 20 °C", "chamber"),
        ("Rest until temprature < 30 °C", "temperature"),
        ("Rest until belwo 3 V", "below"),
        ("Rest for 1 h (1 s perod)", "period"),
    ],
)
def test_misspelt_word_is_answered_with_the_nearest_right_one(text, word):
    assert f'Did you mean "{word}"?' in refusal(text)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("Charge at 1,500 mA for 1 s", 1, "Write 1500 or 1.500"),
        ("Rest for 1.000,5 s", 1, "more than one separator"),
        ("Rest for 1 000 s", 1, "where a unit should be"),
        ("Rest for 10² s", 1, "where a unit should be"),
        ("Rest for 1e400 s", 1, "out of range"),
        ("Rest for nan s", 1, "where a time"),
        ("Rest for 0 s", 1, "from 1 ms"),
        ("Rest for 30 s 1 h", 1, "the end of the line"),
        ("Rest for 1 s or for 2 s", 1, "two durations"),
        ("Rest for 5 V", 1, "where a time"),
        ("Rest", 1, '"for" or "until"'),
        ("Charge at 1 A to 4.2 V", 1, "CC-CV"),
        ("Charge at 1 A to 4.1 V until 4.2 V", 1, "holds the voltage at 4.1 V"),
        ("Charge at 1 A until 4.2 V then hold", 1, "CC-CV as one step"),
        ("Charge at 1 A until 4.2 V and 1 Ah", 1, 'write "or"'),
        ("Charge at 1 A until 40 C", 1, '"°C"'),
        ("Charge at 1 A until 120 %", 1, "0 to 100 %"),
        ("Charge at 1 A until < 1 Ah", 1, "counts up from zero"),
        ("Charge at C/0 for 1 s", 1, "divides by zero"),
        ("Hold at 4 V until 0 A", 1, "above zero"),
        ("Hold at 4 V limited to 0 A for 1 s", 1, "allows no current"),
        ("Discharge at 0 Ohm for 1 s", 1, "short circuit"),
        ("Discharge at 1 MOhm for 1 s", 1, "mega or milli"),
        ("Rest until SoC 20 %", 1, '"until above 20 %"'),
        ("Repeat 0 times:\n  Rest for 1 s", 1, "whole number"),
        ("Repeat 1.000 times:\n  Rest for 1 s", 1, "whole number"),
        ("Repeat:\n  Rest for 1 s", 1, "a count"),
        ("Repeat until 3 V:\n  Rest for 1 s", 1, '"until below 3 V"'),
        ("Repeat 2 times:\nRest for 1 s", 1, "Indent its steps"),
        ("Rest for 1 s\n  Rest for 1 s", 2, "not a Repeat"),
        ("Repeat 2 times:\n    Rest for 1 s\n  Rest for 1 s", 3, "lines up with no line"),
        ("Repeat 2 times:\n\tRest for 1 s\n    Rest for 1 s", 3, "lines up with no line"),
        ("Repeat 2 times:\n  Repeat 2 times:\n    Rest for x", 3, "where a time"),
        ("Follow a.csv", 1, "load_waveform"),
        ("Follow values in A every 1 s:", 1, "has no values"),
        ("Follow values in V every 1 s:\n  1", 1, "current or power"),
        ("Follow values in A every 1 s:\n  1 2\n  3-4", 3, "a space"),
        ("Follow values in A every 1 s:\n  1,2,3", 2, "more than one separator"),
        ("Follow values in A every 1 s:\n  1 2\n    Rest for 1 s", 3, "a number"),
    ],
)
def test_wrong_line_is_refused_with_its_number_and_cause(text, line, words):
    message = refusal(text)
    assert message.startswith(f"p.txt, line {line}: ")
    assert message.count("p.txt") == 1
    assert words in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# nothing\n", "has no steps"),
        ("Rest for 1 s\n" * 100_001, "100,000 lines"),
        ("#" * 10_000_001, "10,000,000 characters"),
        ("Rest for 1 s" + " " * 1000, "1000 characters"),
        ("".join(f"{' ' * n}Repeat 2 times:\n" for n in range(10)), "nested 8 deep"),
        ("Rest until > 1 V" + " or > 1 V" * 10, "more than 10 conditions"),
    ],
    ids=["empty", "lines", "characters", "line length", "depth", "ends"],
)
def test_profile_beyond_a_stated_limit_is_refused(text, words):
    assert words in refusal(text)


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in refusal("Rest \x1b[2J for 1 s")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Follow drive.csv", "drive.csv"),
        ("Run cycles/US06 at 25.csv until below 3 V", "cycles/US06 at 25.csv"),
        ('Follow "wait for #1.csv" for 10 s', "wait for #1.csv"),
        ('Follow "Jo\'s drive.csv"', "Jo's drive.csv"),
        (r"FOLLOW C:\Data\Drive.CSV SCALED BY 2", r"C:\Data\Drive.CSV"),
    ],
)
def test_file_names_are_passed_on_as_written_and_loaded_once(text, name):
    asked = []
    profile = parse_profile(f"{text}\n{text}", load_waveform=lambda n: asked.append(n) or DRIVE)
    assert asked == list(profile.waveforms) == [name]


@pytest.mark.parametrize(("factor", "first"), [("0,5", 0.5), ("50 %", 0.5), ("-1", -1)])
def test_waveform_can_be_scaled_or_inverted(factor, first):
    assert step_of(f"Follow a.csv scaled by {factor}").waveform.values[0] == first


def test_unreadable_waveform_is_blamed_on_its_line():
    def missing(name):
        raise FileNotFoundError(f"{name} does not exist")

    message = refusal("Rest for 1 s\nFollow a.csv", load_waveform=missing)
    assert message.startswith("p.txt, line 2")
    assert "a.csv does not exist" in message


def test_waveform_is_not_stretched_silently():
    assert "Repeat for 60 s" in refusal("Follow a.csv for 1 min", load_waveform=lambda _: DRIVE)


def test_values_may_stand_in_the_profile_aligned_to_the_right():
    step = step_of("Follow values in mW every 0,5 s:\n     1; -20, 3,5\n  -400  5\n      6")
    assert step.waveform.played * 1e3 == pytest.approx([1, -20, 3.5, -400, 5, 6])
    assert (step.mode, step.duration_s) == ("power", 3)


def test_a_waveform_alone_makes_a_profile_whose_text_can_be_read_again():
    profile = waveform_profile(DRIVE, 'my "best" until #2.csv')
    again = parse_profile(profile.text, load_waveform=profile.waveforms.__getitem__)
    assert again.body[0].duration_s == 30


@pytest.mark.parametrize(
    ("time_s", "values", "words"),
    [
        ([0, 1, 2], [1, np.nan, 0], "row 2"),
        ([0, 10, 5], [1, 2, 0], "backwards at data row 3"),
        ([0], [1], "two different times"),
        ([], [], "two different times"),
        ([0, 1], [1], "one value for each time"),
    ],
)
def test_unusable_waveform_is_refused(time_s, values, words):
    with pytest.raises(ProfileError, match=words):
        Waveform(np.array(time_s), np.array(values))
