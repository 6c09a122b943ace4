"""One line of a profile as a step or a loop header."""

import re
from collections.abc import Callable
from dataclasses import replace

from profiles.errors import ProfileError
from profiles.language.amounts import read_amount, read_duration, read_unit
from profiles.language.terminations import read_conditions, with_directions
from profiles.language.words import Words
from profiles.steps import FALLING, RISING, Amount, Mode, Node, Repeat, Step
from profiles.waveforms import Waveform

MAX_COUNT = 1_000_000_000

FileLoader = Callable[[str], Waveform]
TableLoader = Callable[[Amount, float], Waveform]
"""Takes the unit and the seconds per value; gives the values written under the line."""

_EXAMPLES = {
    "Rest": "Rest for 10 min",
    "Charge": "Charge at 1 A for 1 h or until 4.2 V",
    "Discharge": "Discharge at 1 A for 1 h or until 3 V",
    "Hold": "Hold at 4.2 V for 1 h or until 50 mA",
    "Follow": "Follow drive.csv until below 3 V",
    "Repeat": "Repeat 4 times:",
    "Set": "Set chamber to 25 °C",
    "Sweep": "Sweep to 2.7 V at 10 mV/s",
    "Every": "Every 50 cycles:",
    "Control": "Control every 1 s for 1 h or until above 4.2 V",
}
_MAX_LABEL_CHARACTERS = 60
_LABEL = re.compile(r"""\s+as\s+(?:["“]([^"“”]*)["”]|'([^']*)')\s*(:?)$""", re.IGNORECASE)
_MEASURING = re.compile(r",?\s+measuring\s+(?:the\s+)?capacity$", re.IGNORECASE)
_FOLLOW_FILE = re.compile(
    r"(?:follow|run)\s+(?!values\s+in\s)"
    r"""(?:["“](?P<double>[^"”]+)["”]|'(?P<single>[^']+)'|(?P<bare>\S.*?))"""
    r"(?P<rest>(?:\s(?:scaled|between|for|until|or)\s.*)?)",
    re.IGNORECASE,
)


def read_sentence(text: str, line: int, load_file: FileLoader, load_table: TableLoader) -> Node:
    sentence, label = text, ""
    if labelled := _LABEL.search(text):
        sentence = text[: labelled.start()].rstrip(",") + labelled[3]
        label = (labelled[1] or labelled[2] or "").strip()
        if not (0 < len(label) <= _MAX_LABEL_CHARACTERS and label.isprintable()):
            raise ProfileError(
                f"needs a label of 1 to {_MAX_LABEL_CHARACTERS} printable characters.\n"
                'For example: Rest for 1 h as "soak"'
            )
    sentence, measures = _MEASURING.subn("", sentence)
    node = replace(_read_bare(sentence, line, load_file, load_table), text=text, label=label)
    if not measures:
        return node
    if not (isinstance(node, Step) and is_full_discharge(node)):
        raise ProfileError(
            "cannot measure capacity: that takes a discharge to a cut-off voltage.\n"
            "For example: Discharge at C/3 until 3 V, measuring capacity"
        )
    return replace(node, measures_capacity=True)


def read_c_rate_basis(text: str) -> bool | None:
    """Whether the line bases C rates on the measured capacity. None if it is another sentence."""
    words = Words(text)
    words.example = "Base C rates on the measured capacity"
    if not words.accept("Base"):
        return None
    words.expect("C rates on", "C - rates on")
    words.accept("the")
    basis = words.expect("measured", "last measured", "rated")
    words.expect("capacity")
    words.finish()
    return basis != "rated"


def is_full_discharge(step: Step) -> bool:
    to_cut_off = any(
        condition.quantity in ("voltage", "cell_voltage") and condition.direction == FALLING
        for condition in step.ends
    )
    tapers = step.floor_v is not None and any(e.quantity in ("current", "power") for e in step.ends)
    return step.direction == FALLING and (to_cut_off or tapers)


def _read_bare(text: str, line: int, load_file: FileLoader, load_table: TableLoader) -> Node:
    if named := _FOLLOW_FILE.fullmatch(text):
        words = Words(named["rest"])
        words.example = _EXAMPLES["Follow"]
        waveform = load_file(named["double"] or named["single"] or named["bare"].strip())
        return _follow(words, Step(line=line, text=text, mode="rest"), waveform)
    words = Words(text)
    words.example = _EXAMPLES["Charge"]
    verb = words.accept(*_EXAMPLES) or words.fail(f"one of {', '.join(_EXAMPLES)}")
    words.example = _EXAMPLES[verb]
    step = Step(line=line, text=text, mode="rest")
    match verb:
        case "Repeat":
            return _repeat(words, Repeat(line=line, text=text))
        case "Every":
            return _check_up(words, Repeat(line=line, text=text))
        case "Sweep":
            step = _sweep(words, step)
        case "Control":
            step = _control(words, step)
        case "Set":
            return _chamber(words, step)
        case "Follow":
            return _follow(words, step, _table(words, load_table))
        case "Hold":
            step = _hold(words, step)
        case "Charge" | "Discharge":
            step = _drive(words, step, RISING if verb == "Charge" else FALLING)
    return _with_conditions(words, step)


def _drive(words: Words, step: Step, direction: int) -> Step:
    words.expect("at", "with")
    place = words.place
    amount = read_amount(
        words, "a current, C rate, power or resistance",
        "current", "c_rate", "power", "resistance", "voltage",
    )  # fmt: skip
    if amount.quantity == "voltage":
        raise ProfileError(
            "gives a voltage where a current belongs; to PyBaMM, charging at a voltage even "
            f'reverses it.\nWrite "Hold at {words.since(place)}" to hold a voltage.'
        )
    if amount.quantity == "resistance":
        if direction == RISING:
            raise ProfileError(
                "asks a resistor to charge the cell.\nCharge at a current or power, or discharge."
            )
        if amount.value == 0:
            raise ProfileError("is a short circuit.\nGive a resistance above zero.")
        step = replace(step, mode="resistance", amount=amount)
    elif amount.value:
        mode: Mode = "power" if amount.quantity == "power" else "current"
        step = replace(step, mode=mode, amount=replace(amount, value=direction * amount.value))
    if words.accept("to", "up to" if direction == RISING else "down to"):
        limit_v = _voltage(words)
        words.example = "Charge at 1C to 4.2 V until C/20 (CC-CV), or Charge at 1C until 4.2 V"
        if direction == RISING:
            return replace(step, ceiling_v=limit_v)
        return replace(step, floor_v=limit_v)
    return step


def _hold(words: Words, step: Step) -> Step:
    words.expect("at")
    place = words.place
    amount = read_amount(words, "a voltage", "voltage", "current", "c_rate", "power", "resistance")
    if amount.quantity != "voltage":
        raise ProfileError(
            "does not say which way the current flows; PyBaMM would discharge.\n"
            f'Write "Discharge at {words.since(place)}" or "Charge at {words.since(place)}".'
        )
    return replace(step, mode="voltage", amount=amount, current_limit=_current_limit(words))


def _sweep(words: Words, step: Step) -> Step:
    if words.accept("from"):
        raise ProfileError(
            "names a start, but a sweep starts at the cell's present voltage.\n"
            f'Put "Hold at" or another sweep before it, and write: {words.example}'
        )
    words.expect("to")
    target = read_amount(words, "a voltage", "voltage")
    words.expect("at")
    rate = read_amount(words, "a rate such as 10 mV/s", "slope").value
    if rate == 0:
        raise ProfileError('never moves.\nGive a rate above zero, or write "Hold at".')
    limit = _current_limit(words)
    return replace(step, mode="voltage", amount=target, sweep_v_per_s=rate, current_limit=limit)


def _control(words: Words, step: Step) -> Step:
    if not words.accept("every"):
        raise ProfileError(
            "needs a period. The controller itself is named with --controller, never in a "
            f"profile.\nFor example: {words.example}"
        )
    step = replace(step, mode="current", control_period_s=read_duration(words))
    limit, step = _current_limit(words), _between(words, step)
    return replace(step, current_limit=limit or _current_limit(words))


def _between(words: Words, step: Step) -> Step:
    if not words.accept("between"):
        return step
    first_v = _voltage(words)
    words.expect("and")
    floor_v, ceiling_v = sorted((first_v, _voltage(words)))
    if floor_v == ceiling_v:
        raise ProfileError("leaves no room between its voltages.\nGive two different ones.")
    return replace(step, floor_v=floor_v, ceiling_v=ceiling_v)


def _current_limit(words: Words) -> Amount | None:
    if not words.accept("limited to", ", limited to"):
        return None
    limit = read_amount(words, "a current", "current", "c_rate")
    if limit.value == 0:
        raise ProfileError("allows no current.\nGive a limit above zero, or rest.")
    return limit


def _table(words: Words, load_table: TableLoader) -> Waveform:
    if not words.accept("values in"):
        words.fail("a file's name")
    words.example = "Follow values in A every 1 s:"
    unit = read_unit(words)
    if unit.quantity not in ("current", "power"):
        raise ProfileError(f"needs a unit of current or power.\nFor example: {words.example}")
    words.expect("every")
    return load_table(unit, read_duration(words))


def _follow(words: Words, step: Step, waveform: Waveform) -> Step:
    if words.accept("scaled by"):
        factor = words.number("a factor")
        factor /= 100 if words.accept("%") else 1
        waveform = replace(waveform, values=waveform.values * factor)
    step = _between(words, step)
    step = replace(step, mode=waveform.quantity, waveform=waveform, duration_s=waveform.duration_s)
    step = _with_conditions(words, step)
    if step.longest_s > waveform.duration_s * (1 + 1e-9):
        raise ProfileError(
            f"lasts longer than its waveform's {waveform.duration_s:g} s.\n"
            f'To play it again and again, put it under "Repeat for {step.longest_s:g} s:".'
        )
    return step


def _chamber(words: Words, step: Step) -> Step:
    words.expect("chamber", "the chamber")
    words.accept("temperature")
    words.expect("to")
    if words.peek(1).text in ("C", "c"):
        chamber_c = words.number("a temperature")
        words.take()
    else:
        chamber_c = read_amount(words, "a temperature", "temperature").value
    waits = not words.accept("without waiting")
    words.finish()
    return replace(
        step, chamber_c=chamber_c, waits_for_chamber=waits, duration_s=None if waits else 0.0
    )


def _count(words: Words) -> int:
    written = words.take().text
    if not (written.isdigit() and 1 <= int(written) <= MAX_COUNT):
        raise ProfileError(
            f"needs a whole number of times from 1 to {MAX_COUNT}.\n"
            "Write it in digits alone, with no separator."
        )
    return int(written)


def _check_up(words: Words, block: Repeat) -> Repeat:
    if words.peek().kind != "number":
        words.fail("a number of cycles")
    every = _count(words)
    words.expect("cycles", "cycle", "passes")
    words.accept(",")
    first_pass = 1 if words.accept("from the first") else every
    words.accept(":")
    words.finish()
    return replace(block, count=1, every=every, first_pass=first_pass)


def _repeat(words: Words, repeat: Repeat) -> Repeat:
    count = None
    if words.peek().kind == "number":
        count = _count(words)
        words.expect("times", "time", "x", "×", "cycles")
    duration_s, conditions = read_conditions(words)
    if count is None and duration_s is None and not conditions:
        words.fail('a count, "for" or "until"')
    words.accept(":")
    words.finish()
    retention = max(
        (condition.level.value for condition in conditions if condition.quantity == "retention"),
        default=None,
    )
    conditions = tuple(condition for condition in conditions if condition.quantity != "retention")
    repeat = replace(
        repeat, count=count, duration_s=duration_s, ends=conditions, retention=retention
    )
    return replace(repeat, ends=with_directions(repeat))


def _with_conditions(words: Words, step: Step) -> Step:
    duration_s, conditions = read_conditions(words)
    step = replace(step, duration_s=duration_s or step.duration_s, ends=conditions)
    if step.duration_s is None and not (conditions or step.sweep_v_per_s or step.control_period_s):
        words.fail('"for" or "until"')
    if words.accept("("):
        step = replace(step, period_s=read_duration(words))
        words.expect("period")
        words.expect(")")
    if step.waveform is not None:
        words.accept(":")
    words.finish()
    return replace(step, ends=with_directions(step))


def _voltage(words: Words) -> float:
    return read_amount(words, "a voltage", "voltage").value
