"""The rules of a life test that span lines: where check-ups stand, and what measures capacity."""

from dataclasses import replace

from profiles.errors import ProfileError
from profiles.language.sentences import is_full_discharge
from profiles.steps import Node, Profile, Repeat, Step, about


def with_life_rules(profile: Profile) -> Profile:
    """Check them. If a capacity is needed and no step measures it, mark the one full discharge."""
    for node in profile.body:
        if _is_check_up(node):
            raise _error(profile, node, "has no cycles to count.\nIndent it under a Repeat.")
    repeats = [node for node in profile.lines() if isinstance(node, Repeat)]
    for repeat in repeats:
        _check_check_ups(profile, repeat)
    steps = [node for node in profile.lines() if isinstance(node, Step)]
    needing: list[Node] = [repeat for repeat in repeats if repeat.retention]
    needing += [step for step in steps if step.on_measured_capacity]
    if not needing:
        return profile
    measuring = [step for step in steps if step.measures_capacity]
    if not measuring:
        measuring = [step for step in steps if is_full_discharge(step)]
        if len(measuring) != 1:
            raise _error(
                profile,
                needing[0],
                f"needs a measured capacity, and {'several' if measuring else 'no'} steps could "
                "give it.\nMark one: Discharge at C/3 until 3 V, measuring capacity",
            )
    lines = {step.line for step in measuring}
    for repeat in repeats:
        if repeat.retention and not any(node.line in lines for node in repeat.lines()):
            problem = "never measures the capacity that it ends on.\nAdd such a discharge under it."
            raise _error(profile, repeat, problem)
    return replace(profile, body=_marked(profile.body, lines))


def _check_check_ups(profile: Profile, repeat: Repeat) -> None:
    check_ups = [node for node in repeat.body if isinstance(node, Repeat) and _is_check_up(node)]
    if len(check_ups) == len(repeat.body):
        problem = "holds nothing but check-ups.\nAdd the steps of the cycle beside them."
        raise _error(profile, repeat, problem)
    if check_ups and _is_check_up(repeat):
        problem = "stands in another check-up, which has no cycles.\nLine the two up."
        raise _error(profile, check_ups[0], problem)


def _is_check_up(node: Node) -> bool:
    return isinstance(node, Repeat) and node.every > 1


def _marked(body: tuple[Node, ...], lines: set[int]) -> tuple[Node, ...]:
    return tuple(
        replace(node, measures_capacity=node.line in lines)
        if isinstance(node, Step)
        else replace(node, body=_marked(node.body, lines))
        for node in body
    )


def _error(profile: Profile, node: Node, problem: str) -> ProfileError:
    return ProfileError(about(profile, node, problem))
