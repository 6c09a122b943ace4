"""The general circuit (Ceraolo et al., Fig. 1): `advance` and `terminal_voltage`.

A state is a vector: the charge fraction (`SOC`), the RC pairs' voltages, any lead of the
surface's charge fraction, the branches' voltages, and any hysteresis. Filters may append entries.
"""

import math

import numpy as np

from estimators.kernels.compiler import Floats, Record, Records, floats, helper, inlined, kernel
from estimators.kernels.curve import CURVE, value_and_slope
from estimators.kernels.vectors import copy_into
from estimators.model import MAX_BRANCHES, MAX_RC_PAIRS, MAX_TABLE_POINTS, MAX_TEMPERATURES

SOC, FIRST_RC = 0, 1
DISCHARGE, CHARGE = 0, 1
ZERO_CELSIUS_K = 273.15

_SUBSTEP_GROWTH = 0.05  # of the time since the current changed
_SUBSTEP_CHARGE = 0.005  # of the full charge, where parameters follow SoC
_MOST_CHARGE_SUBSTEPS = 400

_OVERLOAD_ERROR = 0.3  # of the voltage that the current beyond the fitted one adds

_TABLE = (2, MAX_TABLE_POINTS + 1)  # by direction and point
_TABLES = [
    ("r0_ohm", "f8", _TABLE),
    ("hysteresis_v", "f8", _TABLE),
    ("error_v", "f8", _TABLE),
    ("load_error", "f8", _TABLE),
    ("rc_ohm", "f8", (MAX_RC_PAIRS, *_TABLE)),
    ("rc_tau_s", "f8", (MAX_RC_PAIRS, *_TABLE)),
]

CIRCUIT = np.dtype(
    [
        ("size", "i8"),
        ("rc_pairs", "i8"),
        ("branches", "i8"),
        ("first_branch", "u4"),  # unsigned, which saves a test for a negative index
        ("hysteresis_index", "u4"),  # 0 if there is none
        ("surface_index", "u4"),  # the same
        ("temperatures", "i8"),  # in the tables; 1 if none has rows by temperature
        ("points", "i8"),  # in the tables; 1 if nothing follows SoC
        ("coupled", "?"),  # whether a branch or leak takes part of the current
        ("constant", "?"),  # whether it has neither tables nor a surface lead
        ("thermal", "?"),  # whether any resistance follows temperature
        *floats("per_coulomb", "leak_siemens", "hysteresis_rate", "rest_current_a"),
        *floats("first_substep_s", "reference_k", "r0_activation_k"),
        *floats("lead_s", "lead_tau_s"),
        # The range that was fitted, and how fast the error grows beyond it.
        *floats("fitted_a", "coldest_c", "warmest_c", "error_v_per_k", "activation_error_k"),
        *floats("seen_a", "seen_coldest_c", "seen_warmest_c"),  # the extremes of the run
        ("rc_activation_k", "f8", MAX_RC_PAIRS),
        ("rc_per_saturation_a", "f8", MAX_RC_PAIRS),  # 0 if it is linear
        ("branch_ohm", "f8", MAX_BRANCHES),
        ("branch_siemens", "f8", MAX_BRANCHES),
        ("branch_per_farad", "f8", MAX_BRANCHES),
        # Set by set_temperature.
        *floats("r0_factor", "lead_factor", "tables_c", "beyond_error_v", "beyond_load_error"),
        ("rc_factor", "f8", MAX_RC_PAIRS),
        ("rc_per_amp", "f8", MAX_RC_PAIRS),
        # Working values of one substep. Exponentials are kept while their argument stays.
        ("rc_now_ohm", "f8", MAX_RC_PAIRS),
        ("rc_exponent", "f8", MAX_RC_PAIRS),
        ("rc_rise", "f8", MAX_RC_PAIRS),
        ("rc_memory", "f8", MAX_RC_PAIRS),
        ("branch_now_siemens", "f8", MAX_BRANCHES),
        ("branch_step_s", "f8"),
        ("table_soc", "f8", MAX_TABLE_POINTS + 1),
        *_TABLES,  # at the present temperature
        ("ocv", CURVE),
        ("table_c", "f8", MAX_TEMPERATURES),
        *((f"{name}_by_c", kind, (MAX_TEMPERATURES, *shape)) for name, kind, shape in _TABLES),
    ],
    align=True,
)


@inlined
def locate(circuit: Record, fraction: float) -> tuple[int, float]:
    """The table point at or below a charge fraction, and the share of the way to the next."""
    low, high = 0, circuit.points - 1
    if high == 0 or not fraction > circuit.table_soc[0]:
        return 0, 0.0
    if fraction >= circuit.table_soc[high]:
        return high, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if circuit.table_soc[middle] <= fraction:
            low = middle
        else:
            high = middle
    start = circuit.table_soc[low]
    return low, (fraction - start) / (circuit.table_soc[high] - start)


@inlined
def read(table: Floats, direction: int, place: tuple[int, float]) -> float:
    point, share = place
    value: float = table[direction, point]
    if share:
        value += share * (table[direction, point + 1] - value)
    return value


@inlined
def direction_of(current_a: float) -> int:
    return CHARGE if current_a > 0 else DISCHARGE


@inlined
def place_of(circuit: Record, state: Floats) -> tuple[int, float]:
    """Where a state reads the tables: at the surface's charge fraction."""
    lead = state[circuit.surface_index] if circuit.surface_index else 0.0
    return locate(circuit, state[SOC] + lead)


@inlined
def _coldness(temperature_c: float, reference_k: float) -> float:
    return 1 / (temperature_c + ZERO_CELSIUS_K) - 1 / reference_k


@helper
def _blend(table: Floats, low: Floats, high: Floats, share: float, points: int) -> None:
    for direction in (DISCHARGE, CHARGE):
        for point in range(points):
            start = low[direction, point]
            table[direction, point] = start + share * (high[direction, point] - start)


@helper
def _blend_tables(circuit: Record, temperature_c: float) -> None:
    """Linear between the tables' temperatures, and constant beyond them."""
    circuit.tables_c = temperature_c
    high = 1
    while high < circuit.temperatures - 1 and circuit.table_c[high] < temperature_c:
        high += 1
    low, points = high - 1, circuit.points
    share = (temperature_c - circuit.table_c[low]) / (circuit.table_c[high] - circuit.table_c[low])
    share = min(max(share, 0.0), 1.0)
    for table, rows in (
        (circuit.r0_ohm, circuit.r0_ohm_by_c),
        (circuit.hysteresis_v, circuit.hysteresis_v_by_c),
        (circuit.error_v, circuit.error_v_by_c),
        (circuit.load_error, circuit.load_error_by_c),
    ):
        _blend(table, rows[low], rows[high], share, points)
    for table, rows in (
        (circuit.rc_ohm, circuit.rc_ohm_by_c),
        (circuit.rc_tau_s, circuit.rc_tau_s_by_c),
    ):
        for pair in range(circuit.rc_pairs):
            _blend(table[pair], rows[low, pair], rows[high, pair], share, points)


@inlined
def _widen_error(circuit: Record, temperature_c: float) -> None:
    """Beyond the fitted temperatures the OCV drifts, and the activation energy is a guess."""
    circuit.seen_coldest_c = min(circuit.seen_coldest_c, temperature_c)
    circuit.seen_warmest_c = max(circuit.seen_warmest_c, temperature_c)
    nearest_c = min(max(temperature_c, circuit.coldest_c), circuit.warmest_c)
    circuit.beyond_error_v = circuit.error_v_per_k * abs(temperature_c - nearest_c)
    circuit.beyond_load_error = 0.0
    if temperature_c != nearest_c:
        coldness = _coldness(temperature_c, nearest_c + ZERO_CELSIUS_K)
        circuit.beyond_load_error = abs(math.expm1(circuit.activation_error_k * coldness))


@helper
def set_temperature(circuit: Record, temperature_c: float) -> bool:
    """Set all that follows temperature. False if no resistance does, or the reading is missing."""
    if not -100 < temperature_c < 200:
        return False
    _widen_error(circuit, temperature_c)
    if circuit.temperatures > 1 and temperature_c != circuit.tables_c:
        _blend_tables(circuit, temperature_c)
    if not circuit.thermal:
        return False
    coldness = _coldness(temperature_c, circuit.reference_k)  # Arrhenius' law
    circuit.r0_factor = math.exp(circuit.r0_activation_k * coldness)
    circuit.lead_factor = circuit.r0_factor
    for pair in range(circuit.rc_pairs):
        circuit.rc_factor[pair] = math.exp(circuit.rc_activation_k[pair] * coldness)
        circuit.rc_per_amp[pair] = circuit.rc_factor[pair] * circuit.rc_per_saturation_a[pair]
    return True


@inlined
def series_resistance(circuit: Record, place: tuple[int, float], current_a: float) -> float:
    ohms: float = circuit.r0_factor * read(circuit.r0_ohm, direction_of(current_a), place)
    return ohms


@inlined
def hysteresis_voltage(circuit: Record, state: Floats, place: tuple[int, float]) -> float:
    if circuit.hysteresis_index == 0:
        return 0.0
    level: float = state[circuit.hysteresis_index]
    return level * read(circuit.hysteresis_v, direction_of(level), place)


@helper
def terminal_voltage(circuit: Record, state: Floats, current_a: float) -> float:
    """Fusco et al., eq. 7 and 12; Wang et al., eq. 29 and 40."""
    place = place_of(circuit, state)
    source_v = value_and_slope(circuit.ocv, state[SOC])[0]
    source_v += hysteresis_voltage(circuit, state, place)
    for pair in range(circuit.rc_pairs):
        source_v += state[FIRST_RC + pair]
    r0_ohm = series_resistance(circuit, place, current_a)
    siemens = circuit.leak_siemens
    for branch in range(circuit.branches):
        siemens += circuit.branch_siemens[branch]
        current_a += circuit.branch_siemens[branch] * state[circuit.first_branch + branch]
    volts: float = (source_v + r0_ohm * current_a) / (1 + r0_ohm * siemens)
    return volts


@inlined
def expected_error(circuit: Record, state: Floats, current_a: float) -> tuple[float, float, float]:
    """How wrong `terminal_voltage` may be here and now, as RMS values.

    Returns the error at any load, that as a share of the overpotential, and the overpotential.
    """
    place, direction = place_of(circuit, state), direction_of(current_a)
    overpotential_v = series_resistance(circuit, place, current_a) * abs(current_a)
    for pair in range(circuit.rc_pairs):
        overpotential_v += abs(state[FIRST_RC + pair])
    share = read(circuit.load_error, direction, place) + circuit.beyond_load_error
    circuit.seen_a = max(circuit.seen_a, abs(current_a))
    if abs(current_a) > circuit.fitted_a:
        share += _OVERLOAD_ERROR * (1 - circuit.fitted_a / abs(current_a))
    return read(circuit.error_v, direction, place) + circuit.beyond_error_v, share, overpotential_v


@inlined
def rc_resistance(circuit: Record, pair: int, place: tuple[int, float], current_a: float) -> float:
    """The voltage that an RC pair settles at, per ampere of this current."""
    ohms: float = circuit.rc_factor[pair] * read(
        circuit.rc_ohm[pair], direction_of(current_a), place
    )
    saturation = circuit.rc_per_amp[pair] * current_a
    return ohms * math.asinh(saturation) / saturation if saturation else ohms


@inlined
def _prepare_rc(
    circuit: Record,
    pair: int,
    rc_v: float,
    place: tuple[int, float],
    current_a: float,
    step_s: float,
) -> None:
    direction = direction_of(current_a)
    circuit.rc_now_ohm[pair] = rc_resistance(circuit, pair, place, current_a)
    if abs(current_a) <= circuit.rest_current_a:
        direction = direction_of(rc_v)  # at rest it relaxes from the last pulse, not the noise
    exponent = step_s / read(circuit.rc_tau_s[pair], direction, place)
    if exponent != circuit.rc_exponent[pair]:
        circuit.rc_exponent[pair] = exponent
        circuit.rc_rise[pair] = -math.expm1(-exponent)
        circuit.rc_memory[pair] = circuit.rc_rise[pair] / exponent


@inlined
def _share_current(
    circuit: Record, state: Floats, place: tuple[int, float], current_a: float, step_s: float
) -> float:
    """Charge the branches by the implicit midpoint rule; return the main branch's mean current.

    Averaged over the step, each path is a source behind a resistance, so Kirchhoff's law gives
    the currents directly and they add up to the terminal current exactly.
    """
    source_v, slope = value_and_slope(circuit.ocv, state[SOC])
    source_v += hysteresis_voltage(circuit, state, place)
    main_ohm = series_resistance(circuit, place, current_a)
    main_ohm += 0.5 * step_s * slope * circuit.per_coulomb
    for pair in range(circuit.rc_pairs):
        source_v += circuit.rc_memory[pair] * state[FIRST_RC + pair]
        main_ohm += (1 - circuit.rc_memory[pair]) * circuit.rc_now_ohm[pair]
    if step_s != circuit.branch_step_s:
        circuit.branch_step_s = step_s
        for branch in range(circuit.branches):
            ohms = circuit.branch_ohm[branch] + 0.5 * step_s * circuit.branch_per_farad[branch]
            circuit.branch_now_siemens[branch] = 1 / ohms
    siemens = circuit.leak_siemens
    for branch in range(circuit.branches):
        siemens += circuit.branch_now_siemens[branch]
        current_a += circuit.branch_now_siemens[branch] * state[circuit.first_branch + branch]
    main_a: float = (current_a - siemens * source_v) / (1 + main_ohm * siemens)
    mean_v = source_v + main_ohm * main_a
    for branch in range(circuit.branches):
        index = circuit.first_branch + branch
        branch_a = circuit.branch_now_siemens[branch] * (mean_v - state[index])
        state[index] += branch_a * step_s * circuit.branch_per_farad[branch]
    return main_a


@inlined
def _prepare(circuit: Record, state: Floats, current_a: float, step_s: float) -> tuple[int, float]:
    """Move the surface's lead, and set the RC pairs' working values. Returns the tables' place."""
    fraction = state[SOC] + 0.5 * current_a * step_s * circuit.per_coulomb
    if circuit.surface_index:
        lead = circuit.lead_factor * circuit.lead_s * current_a * circuit.per_coulomb
        rise = -math.expm1(-step_s / circuit.lead_tau_s)
        state[circuit.surface_index] += rise * (lead - state[circuit.surface_index])
        fraction += state[circuit.surface_index]
    place = locate(circuit, fraction)
    for pair in range(circuit.rc_pairs):
        _prepare_rc(circuit, pair, state[FIRST_RC + pair], place, current_a, step_s)
    return place


@inlined
def _substep(
    circuit: Record, state: Floats, place: tuple[int, float], current_a: float, step_s: float
) -> None:
    if circuit.coupled:
        current_a = _share_current(circuit, state, place, current_a, step_s)
    moved = current_a * step_s * circuit.per_coulomb
    state[SOC] += moved
    for pair in range(circuit.rc_pairs):
        gap_v = circuit.rc_now_ohm[pair] * current_a - state[FIRST_RC + pair]
        state[FIRST_RC + pair] += circuit.rc_rise[pair] * gap_v
    if circuit.hysteresis_index:
        level = state[circuit.hysteresis_index] + circuit.hysteresis_rate * moved
        state[circuit.hysteresis_index] = min(max(level, -1.0), 1.0)


@inlined
def _substep_length(circuit: Record, current_a: float, duration_s: float, left_s: float) -> float:
    """Much shorter than the fastest branch's time constant, and longer as its transient decays.

    Ten hours take about 200.
    """
    longest_s = duration_s
    moved = abs(current_a) * duration_s * circuit.per_coulomb
    if moved > _SUBSTEP_CHARGE and (circuit.points > 1 or circuit.coupled):
        longest_s *= max(_SUBSTEP_CHARGE / moved, 1 / _MOST_CHARGE_SUBSTEPS)
    step_s: float = max(circuit.first_substep_s, _SUBSTEP_GROWTH * (duration_s - left_s))
    return min(step_s, min(longest_s, left_s))


@helper
def advance(circuit: Record, state: Floats, current_a: float, duration_s: float) -> None:
    """Integrate at constant current (Fusco et al., eq. 5 and 10; Wang et al., eq. 28 and 14).

    RC pairs and hysteresis are integrated exactly.
    """
    left_s = duration_s
    while left_s > 0:
        step_s = _substep_length(circuit, current_a, duration_s, left_s)
        _substep(circuit, state, _prepare(circuit, state, current_a, step_s), current_a, step_s)
        left_s -= step_s


@helper
def advance_rows(
    circuit: Record, states: Floats, count: int, current_a: float, duration_s: float
) -> None:
    """`advance` the first `count` rows, sharing the work that is the same for all of them."""
    left_s, place = duration_s, (0, 0.0)
    while left_s > 0:
        step_s = _substep_length(circuit, current_a, duration_s, left_s)
        for row in range(count):
            state = states[row]
            if row == 0 or not circuit.constant:
                place = _prepare(circuit, state, current_a, step_s)
            _substep(circuit, state, place, current_a, step_s)
        left_s -= step_s


@kernel
def rc_resistances(
    circuits: Records, fraction: float, current_a: float, temperature_c: float, ohms: Floats
) -> float:
    """Fill `ohms` with each RC pair's resistance under these conditions, and return R0."""
    circuit = circuits[0]
    set_temperature(circuit, temperature_c)
    place = locate(circuit, fraction)
    for pair in range(circuit.rc_pairs):
        ohms[pair] = rc_resistance(circuit, pair, place, current_a)
    return series_resistance(circuit, place, current_a)


@kernel
def simulate(
    circuits: Records,
    state: Floats,
    time_s: Floats,
    current_a: Floats,
    temperature_c: Floats,
    voltage_v: Floats,
    states: Floats,
) -> None:
    """Fill `voltage_v` and `states`, one row a sample."""
    circuit = circuits[0]
    for row in range(len(time_s)):
        set_temperature(circuit, temperature_c[row])
        if row > 0:
            advance(circuit, state, current_a[row], time_s[row] - time_s[row - 1])
        voltage_v[row] = terminal_voltage(circuit, state, current_a[row])
        copy_into(states[row], state)
