"""`bench.characterise`: from ratings to a validated model, unattended."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from bench.config.benches import BenchSource, load_bench
from bench.config.cells import CellSource, load_cell
from bench.config.folders import refuse_existing
from bench.config.limits import cell_limits
from bench.errors import InputError
from bench.feed import Viewer
from bench.workflows.fit.api import fitted, reported, validated, write_cell
from bench.workflows.fit.recordings import Loaded, load
from bench.workflows.fit.result import Characterisation, FitResult
from bench.workflows.result import Result
from bench.workflows.run import run
from estimators.fitting import FitOptions
from estimators.fitting.options import Dependence
from estimators.fitting.weights import Loss
from profiles import Limits, Profile, check_profile, over_temperatures, parse_profile, profile_text
from profiles.presets.catalogue import discharge_at_text

USUAL_PROCEDURES = {
    "supercapacitor": ("cc-cycles", "ppc", "multiple-step", "c-rs-rp"),
    "lithium": ("hppc", "capacity", "slow-ocv"),
}
_SLOW = ("slow-ocv", "ocv-ladder", "c-rs-rp")  # They take hours, and run at one temperature only.
_ROOM_C, _CHAMBER_ERROR_K, _SELF_HEATING_K = 25.0, 2.0, 5.0


def characterise(
    *,
    bench: BenchSource,
    cell: CellSource,
    out: str | Path,
    speed: float | str | None = None,
    procedures: str | Sequence[str] | None = None,
    validation: str = "random-currents",
    temperatures_c: Sequence[float] = (),
    model: str = "auto",
    dependence: Dependence = "auto",
    loss: Loss | None = None,
    make_viewers: Callable[[], Sequence[Viewer]] | None = None,
    report: bool = True,
) -> Characterisation:
    """Run the procedures, fit a model, and check it on a profile that it was not fitted to.

    The folder `out` gets `cell.toml`, `report.html` and the sessions `procedures` and
    `validation`. Of the cell only the ratings are used; a simulated bench simulates its model.
    """
    given, setup = load_cell(cell), load_bench(bench)
    rated = given.model_copy(update={"model": None, "models": {}})
    options = FitOptions(model=model, dependence=dependence, loss=loss)
    options.check_for(rated)
    folder = refuse_existing(Path(out))
    # Everything that could be refused is refused now, not after two days of measuring.
    limits = cell_limits(rated, setup)
    measuring = procedures_profile(limits, procedures, list(map(float, temperatures_c)))
    checking = validation_profile(limits, validation)

    def session(profile: Profile, name: str) -> Result:
        return run(
            profile,
            bench=setup,
            cell=given,
            out=folder / name,
            speed="max" if speed is None and setup.simulated else speed,
            viewers=make_viewers() if make_viewers else None,
            report=False,
            estimators=(),
        )

    last = session(measuring, "procedures")
    sessions = {"procedures": last.folder}
    if last.outcome != "completed":
        return Characterisation(folder, last.outcome, last.cause, sessions)
    found = fitted(load(last.folder, None), rated, options)
    # Written now, so that a failed validation cannot lose it.
    _written(FitResult(found, []), folder, report=report)
    last = session(checking, "validation")
    sessions["validation"] = last.folder
    if last.outcome == "completed":
        result = validated(found, load(last.folder, None))
    else:
        warning = f"The validation run ended as {last.outcome}, so the model is unchecked."
        result = validated(replace(found, warnings=[warning, *found.warnings]), Loaded())
    result = _written(result, folder, report=report)
    return Characterisation(folder, last.outcome, last.cause, sessions, result)


characterize = characterise


def _written(result: FitResult, folder: Path, *, report: bool) -> FitResult:
    """Replaces this run's earlier version atomically."""
    draft = folder / "cell.toml.part"
    write_cell(result.fit, draft)
    result = replace(result, path=draft.replace(folder / "cell.toml"))
    return reported(result, folder / "report.html") if report else result


def procedures_profile(
    limits: Limits,
    names: str | Sequence[str] | None,
    temperatures_c: Sequence[float],
) -> Profile:
    """The named procedures one after another, the quick ones at each temperature.

    Where the cell must not be charged, it is charged at the base temperature and only discharged.
    """
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",") if name.strip()]
    chosen = USUAL_PROCEDURES[limits.kind] if names is None else tuple(names)
    if not chosen:
        usual = ",".join(USUAL_PROCEDURES[limits.kind])
        raise InputError(f"No procedure is named.\nGive some, such as --procedures {usual}.")

    def text(some: Sequence[str]) -> str:
        return "\n".join(profile_text(name, limits) for name in some)

    if not temperatures_c:
        return _checked(text(chosen), "characterise", limits)
    if not all(map(math.isfinite, temperatures_c)):
        raise InputError(
            "A temperature is not a number.\nGive some such as --temperatures 0,25,40."
        )
    quick = [name for name in chosen if name not in _SLOW] or list(chosen)
    slow = [name for name in chosen if name not in quick]
    # The temperature nearest to a room's comes last: the slow tests and the validation follow.
    *others_c, base_c = sorted(set(temperatures_c), key=lambda celsius: -abs(celsius - _ROOM_C))
    low_c, high_c = _charging_range_c(limits)
    if not low_c <= base_c <= high_c:
        others_c, base_c = [*others_c, base_c], min(max(_ROOM_C, low_c), high_c)
    # A lithium cell's pulse and capacity tests would add little to this at other temperatures.
    mixed = limits.kind == "lithium" and names is None
    parts = [
        over_temperatures(text(quick), [celsius])
        if low_c <= celsius <= high_c and not mixed
        else discharge_at_text(limits, celsius, base_c)
        for celsius in others_c
    ]
    parts += [over_temperatures(text(quick + ["mixed-discharge"] * mixed), [base_c]), text(slow)]
    return _checked("\n".join(parts), "characterise", limits)


def _charging_range_c(limits: Limits) -> tuple[float, float]:
    """The chamber temperatures at which the cell may be charged, with room for it to warm up."""
    usual_low_c, usual_high_c = limits.usual_charge_c
    low_c = max(limits.charge_temperature_min_c, usual_low_c) + _CHAMBER_ERROR_K
    high_c = min(limits.charge_temperature_max_c, usual_high_c) - _SELF_HEATING_K
    return (low_c, high_c) if low_c < high_c else ((low_c + high_c) / 2,) * 2


def validation_profile(limits: Limits, name: str) -> Profile:
    return _checked(profile_text(name, limits), name, limits)


def _checked(text: str, name: str, limits: Limits) -> Profile:
    profile = parse_profile(text, name=name)
    check_profile(profile, limits)
    return profile
