"""The profiles that `characterise` runs."""

from collections.abc import Sequence

from bench.errors import InputError
from profiles import Limits, Profile, check_profile, over_temperatures, parse_profile, profile_text

USUAL_PROCEDURES = {
    "supercapacitor": ("cc-cycles", "ppc", "multiple-step", "c-rs-rp"),
    "lithium": ("hppc", "capacity", "slow-ocv"),
}
_SLOW = ("slow-ocv", "ocv-ladder", "c-rs-rp")  # They take hours, and run at one temperature only.


def procedures_profile(
    limits: Limits,
    names: str | Sequence[str] | None,
    temperatures_c: Sequence[float],
) -> Profile:
    """The named procedures one after another, the quick ones at each temperature."""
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
    quick = [name for name in chosen if name not in _SLOW] or chosen
    slow = [name for name in chosen if name not in quick]
    # The temperature nearest to a room's comes last: the slow tests and the validation follow.
    ordered_c = sorted(temperatures_c, key=lambda celsius: -abs(celsius - 25))
    whole = f"{over_temperatures(text(quick), ordered_c)}\n{text(slow)}"
    return _checked(whole, "characterise", limits)


def validation_profile(limits: Limits, name: str) -> Profile:
    return _checked(profile_text(name, limits), name, limits)


def _checked(text: str, name: str, limits: Limits) -> Profile:
    profile = parse_profile(text, name=name)
    check_profile(profile, limits)
    return profile
