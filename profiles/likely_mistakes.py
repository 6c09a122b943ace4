"""Warnings about lines that are allowed, but probably not what was meant."""

from collections.abc import Iterator

from profiles.limits import ROUNDING, SECONDS_PER_HOUR, Limits
from profiles.steps import FALLING, Node, Profile, Repeat, Step, about


def unlike_capacities(profile: Profile) -> Iterator[str]:
    steps = [node for node in profile.lines() if isinstance(node, Step) and node.measures_capacity]
    ways = [(step.amount, step.floor_v, step.last_voltage_v(FALLING)) for step in steps]
    for step, way in zip(steps, ways, strict=True):
        if way != ways[0]:
            problem = f"measures capacity unlike line {steps[0].line}, yet is compared with it."
            yield about(profile, step, problem)


def mistakes_in(node: Node, limits: Limits) -> Iterator[str]:
    for condition in node.ends:
        if condition.signed and condition.direction == FALLING:
            yield (
                "compares the signed current as PyBaMM does, so it is met at once on charge. "
                f'To wait for the current to taper, write "until {condition.text.lstrip("<≤= ")}".'
            )
    if isinstance(node, Repeat) and node.count:
        for block in node.body:
            if isinstance(block, Repeat) and block.first_pass > node.count:
                yield f"ends before its check-up on line {block.line} is due."
    if isinstance(node, Step) and node.sweep_v_per_s:
        yield from _slower_sweep(node, node.sweep_v_per_s / limits.volts_per_coulomb, limits)
    if isinstance(node, Step) and node.amount is not None:
        size = abs(node.amount.resolved(limits))
        if node.mode == "current":
            yield from _overrun(node, size, limits)
        elif node.mode == "power":
            yield from _shortfall(node, size, limits)


def _slower_sweep(step: Step, needed_a: float, limits: Limits) -> Iterator[str]:
    limit_a = min(limits.charge_current_max_a, limits.discharge_current_max_a)
    if step.current_limit:
        limit_a = min(limit_a, step.current_limit.resolved(limits))
    if needed_a > limit_a * ROUNDING:
        yield f"needs about {needed_a:.3g} A, so a limit of {limit_a:g} A may hold it back."


def _overrun(step: Step, size_a: float, limits: Limits) -> Iterator[str]:
    charge_ah = size_a * step.longest_s / SECONDS_PER_HOUR
    unguarded = not step.ends and step.voltage_limit_v(step.direction) is None
    if unguarded and charge_ah > limits.window_charge_ah:
        yield (
            f"moves {charge_ah:.3g} Ah, but the cell holds about "
            f"{limits.window_charge_ah:.3g} Ah, so it will run into a limit. "
            f'Add "or until {limits.edge_v(step.direction):g} V".'
        )


def _shortfall(step: Step, power_w: float, limits: Limits) -> Iterator[str]:
    limit_a = limits.current_max_a(step.direction)
    lowest_v = step.last_voltage_v(FALLING) or limits.voltage_min_v
    if power_w > limit_a * lowest_v * ROUNDING:
        yield (
            f"needs more than the limit of {limit_a:g} A below {power_w / limit_a:.3g} V, "
            "so the power will fall short there."
        )
