"""Which quantity a column holds, judged by its name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from logs.values.labels import key_of, plain, splits, stem_of, words_of
from logs.values.units import Unit, parse_unit

QUANTITY_OF_ROLE = {
    "subsecond": "time",
    "time": "time",
    "step_time": "time",
    "date": "time",
    "voltage": "voltage",
    "current": "current",
    "current_in": "current",
    "current_out": "current",
    "power": "power",
    "temperature": "temperature",
    "ambient": "temperature",
    "charge": "charge",
    "charge_in": "charge",
    "charge_out": "charge",
    "charge_per_row": "charge",
    "step": "",
    "step_id": "",
    "cycle": "",
    "state": "",
}
TIME_ROLES = ("time", "step_time", "date")

_OF = r"(cell|batt?|battery|pack|terminal|term|dut|cap|sc|module|meas|measured|actual|zell[en]*)"
_READ = r"(data|meas|measured|measurement|act|actual|ist|raw|exp|log|vec|values?)"
_CAP = r"(cap|capacity|capacitance|ah|q|容量)"
_IN = r"(chg|cha|ch|char|charge|charged|charging|充电)"
_OUT = r"(dchg|dch|dis|disch|dischg|discharge|discharged|discharging|放电)"
_TEMPERATURE = r"(t|temp|temperature|temperatur|temperatura|温度|溫度|온도|температура)"


def _qualified(word: str) -> str:
    return f"{_OF}?({word})({_OF}|{_READ})?"


# Whole names without unit, case, spaces or signs. Within a role, the best comes first.
_NAMES = {
    "time": (
        r"(test|total|cumulative|run|prog|program|elapsed|experiment)(time|duration)|elapsed"
        r"|time(elapsed|total)|(test|gesamt|progr?|programm|lauf|versuchs)(zeit|dauer)|总时间|测试时间",
        _qualified("time|zeit|temps|tiempo|tempo|tijd|tid|czas|cas|aika|zaman|ido|waktu")
        + r"|时间|時間|시간|время",
        r"(relative|rel|pass|passed|sample|corrected|sim)time|timerel|duration|dauer|xvalue"
        r"|相对时间|经过时间|経過時間",
        _qualified("t") + r"|tout|ts",
    ),
    "step_time": (r"(step|state)(time|duration)|tstep|schritt(zeit|dauer)|步骤时间|工步时间",),
    "date": (
        r"(unix|epoch|posix|utc|abs|absolute|real|system|dpt|wall|clock|log)(time|timestamp)?"
        r"|date(and)?time(iso|utc)?(string)?|timestamp(utc)?|zeitstempel|datum(und)?(uhr)?zeit"
        r"|绝对时间|系统时间|日期时间",
        r"date|datum|fecha|uhrzeit|timeofday|日期",
    ),
    "voltage": (
        _qualified("voltage|spannung|tension|tensione|tensao|voltaje|spanning|napiecie")
        + r"|spenning|napeti|jannite|gerilim|feszultseg|tegangan"
        + r"|电压|電壓|電圧|전압|напряжение|ecell",
        r"eweece",  # With three electrodes, Ewe is the potential of only one.
        _qualified("volt|vol|potential|ewe|vf|u|v") + r"|we1potential|workingelectrode|vt",
        r"e|ew|potentialapplied|[uv](load|in|out|bus|c|b|dc)",
    ),
    "current": (
        _qualified("current|strom|stromstarke|courant|corriente|corrente|stroom|intensite|prad")
        + r"|intensidad|proud|virta|akim|aram|arus|电流|電流|전류|ток",
        _qualified("curr?|im|i|amperage") + r"|we1current",
        f"i(load|in|out|bus|c|b|l|dc|{_IN}|{_OUT})",
    ),
    "power": (_qualified("power|leistung|puissance|potencia|功率"), _qualified("p|pwr")),
    "temperature": (
        f"(surface|surf|can|case|{_OF}){_TEMPERATURE}t?\\d*|{_TEMPERATURE}(surface|surf|{_OF})\\d*",
        f"(aux|log|ev)?{_TEMPERATURE}({_READ}|[at]?\\d+)?",
    ),
    "ambient": (
        f"(ambient|amb|chamber|env|environment|room|oven|umgebungs){_TEMPERATURE}\\d*"
        f"|{_TEMPERATURE}(ambient|amb|chamber|env|environment|room)|ambient",
    ),
    "charge": (
        f"net(charge|{_CAP})|qqo|qq0|ah(bal|accu|akku)?|chargeah|cumulativecharge",
        f"{_CAP}|charge|ladung|kapazitat|(step|accumulated){_CAP}|ahstep|amphours",
    ),
    "charge_in": (f"(total|cycle|step)?{_IN}{_CAP}|{_CAP}{_IN}|chg|ahcyccharge|ahlad",),
    "charge_out": (f"(total|cycle|step)?{_OUT}{_CAP}?|{_CAP}{_OUT}|ahcycdischarge|ahela",),
    "charge_per_row": (r"dq",),
    "step": (
        r"step(count|number|num|no|nr)",
        r"(pgm|program)?step(index|id)?|ns|line|schritt(nr)?|工步号|工步序号|步次",
    ),
    "step_id": (r"step(index|id)",),
    "cycle": (
        r"(total)?(cycle|cyc)(count|number|num|no|nr|index|id|c)|totalcycles?|zyklus(nr|nummer)"
        r"|循环号|循环序号",
        r"cycles?|cyc|cyclep|zyklus|ciclo|循环|サイクル",
    ),
    "state": (
        r"md|state|status|command|step(type|name|mode|state)|mode|(work|operation)mode|direction"
        r"|zustand|modus|type|phase|operation|action|状态|工步类型|工步名称|工步状态",
        r"step|stage|segment|process|activity|instructionname|estado|etat|stato|modo",
    ),
}
_RANKED = [
    (role, rank, re.compile(pattern))
    for role, patterns in _NAMES.items()
    for rank, pattern in enumerate(patterns)
]

# Ranks below every whole name: a name that contains a keyword, and a unit alone.
BY_BARE_UNIT, BY_WORD, BY_UNIT = 8, 10, 20
_WORDS = {
    "time": re.compile(r"time|zeit"),
    "voltage": re.compile(r"^(?!.*shunt)(.*(volt|spannung|potential|电压)|[uv]( ?\d+$| \w\w))"),
    "current": re.compile(r"current|strom|电流|^i( ?\d+$| \w\w)"),
    "power": re.compile(r"power|leistung"),
    "ambient": re.compile(r"(ambient|chamber).*temp|temp.*(ambient|chamber)"),
    "temperature": re.compile(r"temp(?!s)|thermo"),
}
_NOT_A_READING = re.compile(
    r"\b(set|setpoint|soll|target|commanded|control|ctrl|lim|limit|max|min|range|end|start|oneset"
    r"|onset|initial|final|delta|diff|d[vuit]|dt|ref|nominal|rated|error|density|ocv|circuit|cpu"
    r"|mos|mosfet|pcb|heatsink"
    r"|cutoff|mid|peak|step|cycle|rest|pulse|model|sim|predicted|ece|sig|ach|vu|vm|z|zre|zim)\b"
)
_SIDES = {
    "current_in": re.compile(rf"\bi?({_IN}|in|supply|source|psu|lade)(current|strom|\b)"),
    "current_out": re.compile(rf"\bi?({_OUT}|out|load|sink|entlade)(current|strom|\b)"),
}
# "10mV", "A*10" or "dA": which way a factor goes, or whether it is a range, only the user knows.
_TENS = r"(?:10+|0[.,]0*1)(?![.,]?\d)"
_WITH_FACTOR = {
    quantity: re.compile(
        rf"(?:(?<![a-zA-UW-Z])|(?<=A))[x*×] ?{_TENS}(?: ?[muμ]?{unit})?|{unit}/{_TENS}"
        rf"|(?<=[(\[])(?:1/)?{_TENS} ?[muμ]?{unit}(?=[)\]])"
        rf"|(?<=[_ /])(?:{_TENS}[muμ]?|[cd]){unit}$"
    )
    for quantity, unit in {"time": "s(?:ec)?", "voltage": "V", "current": "A"}.items()
}


@dataclass(frozen=True)
class Meaning:
    """One thing a column may be. Among a role's columns the lowest rank is the likeliest."""

    role: str
    rank: float
    unit: Unit | None = None
    odd_unit: str = ""
    """What stands where the unit would, if it is no unit of this role: "mA/cm2"."""


@lru_cache(maxsize=8192)
def meanings(label: str) -> dict[str, Meaning]:
    """All that a column so named may hold, by role."""
    found: dict[str, Meaning] = {}
    if len(label) <= 120 and not label.startswith("|"):  # |I| is an amplitude.
        text = plain(label)
        for meaning in sorted([*_by_name(text)] or [*_by_hint(text)], key=_preference):
            found.setdefault(meaning.role, meaning)
        for role in found.keys() & _WITH_FACTOR:
            if factor := _WITH_FACTOR[role].search(text):
                found[role] = replace(found[role], unit=None, odd_unit=factor[0])
        for role, side in _SIDES.items():
            if "current" in found and side.search(words_of(text).replace("电流", "")):
                found[role] = replace(found["current"], role=role)
        if "step" not in found and (unit := _subsecond_unit(text)):  # BioLogic's Ns is the step.
            found["subsecond"] = Meaning("subsecond", BY_BARE_UNIT, unit)
    return found


def _subsecond_unit(text: str) -> Unit | None:
    """Of "ms" or "Fractional Seconds", which may refine a clock of whole seconds."""
    if re.fullmatch(r"(frac|fraction|fractional|sub)(sec|second)s?", stem_of(text)):
        return Unit("time")
    unit = parse_unit(stem_of(text))
    return unit if unit and unit.quantity == "time" and unit.factor < 1 else None


def _preference(meaning: Meaning) -> tuple[bool, float, bool]:
    return bool(meaning.odd_unit), meaning.rank, meaning.unit is None


def _by_name(text: str) -> Iterator[Meaning]:
    for name, unit, unit_text in splits(text):
        key = key_of(name)
        if not unit_text and not unit and key == "ah":
            unit = parse_unit(key)
        for role, rank, pattern in _RANKED:
            if not pattern.fullmatch(key):
                continue
            # A capital T is more often a temperature than a time.
            order = rank + 0.5 * (role == "time" and name.strip() == "T")
            order += 0.25 * ("<" in name)  # BioLogic's <I> is a mean since the row before.
            if fitted := _fitted(role, order, unit, unit_text):
                yield fitted
        if key in ("test", "step") and unit and unit.quantity == "time":  # Maccor's "Test (Min)"
            yield Meaning("time" if key == "test" else "step_time", 0, unit)
        is_electrical = unit and unit.quantity in ("voltage", "current")
        if unit and is_electrical and re.fullmatch(_OF, key) and _gives_role(unit, unit_text, text):
            yield Meaning(unit.quantity, 3, unit)  # "Battery Amps", "Cell (V)"
        if key == "charge" and unit and unit.quantity == "charge":
            yield Meaning("charge_in", 1, unit)


def _fitted(role: str, rank: float, unit: Unit | None, unit_text: str) -> Meaning | None:
    quantity = QUANTITY_OF_ROLE[role]
    if quantity == "charge" and unit_text.upper() == "C":
        unit = parse_unit("coulomb")
    if unit is not None and unit.quantity == quantity:
        return Meaning(role, rank, unit)
    if unit is None and (not unit_text or quantity in ("temperature", "") or role == "date"):
        return Meaning(role, rank)  # Code pages leave "T1(?)" of "T1(℃)".
    if unit_text and role in ("time", "voltage", "current") and (unit is None or rank == 0):
        return Meaning(role, rank, None, unit_text)
    return None


def _by_hint(text: str) -> Iterator[Meaning]:
    if key_of(text) == "value":  # What a logger of one channel calls it.
        yield Meaning("voltage", BY_UNIT + 1)
    if (bare := parse_unit(text)) and bare.quantity in QUANTITY_OF_ROLE:
        if len(key_of(text)) > 1 or not text.isalpha() or text.lower() in "asv":
            yield Meaning(bare.quantity, BY_BARE_UNIT, bare)
        return
    if re.search(r'[="{]|: ', text):  # A setting, not a name.
        return
    for name, unit, unit_text in splits(text):
        words = words_of(name)
        if _NOT_A_READING.search(words):
            return
        rank = BY_WORD + ("aux" in words)
        role = next((role for role, word in _WORDS.items() if word.search(words)), None)
        if role and (fitted := _fitted(role, rank, unit, unit_text)):
            yield fitted
        elif unit and unit.quantity in _WORDS and _gives_role(unit, unit_text, text):
            is_spelled = re.search(r"(?i)amps|amperes|volts", text) and not unit_text
            yield Meaning(unit.quantity, rank if is_spelled else BY_UNIT, unit)


def _gives_role(unit: Unit, unit_text: str, text: str) -> bool:
    """Whether a unit alone gives the role: not in "Cycle C", "Channel A" or "Capacitance (F)"."""
    if unit.quantity == "temperature":
        return re.search(r"(?i)(°|deg ?)[cf]|\[c\]", text) is not None
    if unit_text:
        return True
    is_plain = re.search(r"(?i)_[mu]?[va]$|\sm[va]$|amps|amperes|volts", text)
    return unit.quantity != "time" and is_plain is not None
