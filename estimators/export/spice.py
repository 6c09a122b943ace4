"""The whole circuit as a SPICE subcircuit, in the syntax that ngspice and LTspice share.

It is shaped by what makes a simulator give up. Each state is the voltage of a 1 F capacitor, not of
kilofarads. Currents are node voltages, since a branch's current must converge to 1 pA, which
milliohms cannot give. Tables are sums of ramps: the two tools name their table functions
differently, and ngspice may round the corners of the TABLE source that they share.
"""

import textwrap
from collections.abc import Iterator

import numpy as np

from estimators.circuit import Circuit
from estimators.export.curves import (
    Grid,
    activation_k,
    follows_direction,
    middle_soc,
    ocv_points,
    typical_current_a,
)
from estimators.export.description import Export, Subject, wrapped
from estimators.kernels.circuit import ZERO_CELSIUS_K
from estimators.kernels.compiler import Floats
from estimators.model import Model, RcPair, Table

_LEAST_OHM = 1e-7
_STATE_OFFSET_V = 0.01  # An empty capacitor would hold ngspice to steps of 2.6 s.
_TURNING_SHARE = 0.02  # of current_max_a: a sharper change of direction stalls Newton's method
_HYSTERESIS_STOP = 1000  # h slows down in the last thousandth of its way, so that Newton converges


def spice_files(subject: Subject) -> Export:
    circuit, name = subject.circuit, subject.identifier
    start = _start_parameters(circuit)
    declared = " ".join(f"{key}={value:g}" for key, value in start.items())
    passed = " ".join(f"{key}={{{key}}}" for key in start)
    celsius = f"temp_c={circuit.model.reference_temperature_c:g}"
    meanings = {
        "soc0": "soc0 is the initial SoC",
        "v0": "v0 is the initial open-circuit voltage",
        "h0": "h0 is the initial hysteresis (-1 after a discharge, 1 after a charge)",
    }
    about = subject.paragraphs(
        [
            f'Use it with ".include cell.lib" and "X1 pos neg {name} {declared} {celsius}". '
            f"{', '.join(meanings[key] for key in start)}, and temp_c is the cell's temperature "
            f"in °C. {name}_thermal has two more pins, whose voltages to ground are the "
            "temperature in °C (an input) and the SoC (an output).",
            subject.soc_meaning,
            "It holds the whole model. A transient starts at rest; .op and .ac keep the initial "
            "SoC. Tested with ngspice, on example.cir among others. It keeps to functions that "
            "LTspice also has, but has not been run there.",
        ]
    )
    lines = [
        f".subckt {name} pos neg params: {declared} {celsius}",
        "Vcelsius celsius 0 {temp_c}",
        f"Xcell pos neg celsius soc {name}_thermal params: {passed}",
        f".ends {name}",
        "",
        f".subckt {name}_thermal pos neg celsius soc params: {declared}",
        *_elements(circuit),
        f".ends {name}_thermal",
    ]
    library = wrapped(about, "*") + "\n" + "".join(map(_continued, lines))
    example = _example(circuit, f"{name} {declared} {celsius}")
    return Export({"cell.lib": library, "example.cir": example, "README.txt": wrapped(about)})


def _start_parameters(circuit: Circuit) -> dict[str, float]:
    start = {"soc0": middle_soc(circuit)}
    if circuit.cell.kind == "supercapacitor":
        start = {"v0": float(f"{circuit.store.voltage_at(start['soc0']):.3g}")}
    return start | ({"h0": 0.0} if circuit.model.hysteresis else {})


def _elements(circuit: Circuit) -> Iterator[str]:
    model = circuit.model
    yield "* V(amps) is the current in amperes, positive on charge. V(main) is the main branch's."
    yield "Bcell pos neg I=V(amps)"
    yield from _side_currents(circuit)
    yield from _source(circuit)
    yield from _surface(circuit)
    drops = ["V(ocv)"]
    if model.hysteresis:
        yield "* Hysteresis"
        room = (
            f"uramp(V(main))*min({_HYSTERESIS_STOP}*(1-{{h0}}-V(dh)), 1) - "
            f"uramp(-V(main))*min({_HYSTERESIS_STOP}*(1+{{h0}}+V(dh)), 1)"
        )
        per_coulomb = model.hysteresis.rate / circuit.store.full_charge_c
        yield from _held("dh", f"{per_coulomb:.10g}*({room})")
        yield "Bh h 0 V=min(max({h0}+V(dh), -1), 1)"
        yield f"Bgap gap 0 V={_parameter(model, model.hysteresis.voltage_v, 'u(V(h))')}"
        drops.append("V(h)*V(gap)")
    for number, pair in enumerate(model.blocks, 1):
        yield from _rc_pair(circuit, number, pair)
        drops.append(f"V(rc{number})")
    yield "* R0, and Kirchhoff's voltage law, which sets V(amps)"
    lines, drop = _resistor(model, "r0", model.r0_ohm, _arrhenius(model))
    yield from lines
    yield f"Bloop 0 amps I=V(pos,neg) - {' - '.join(drops)} - {drop}"


def _side_currents(circuit: Circuit) -> Iterator[str]:
    """Those of the leak and the branches, and what they leave for the main branch."""
    model = circuit.model
    currents = [f"V(pos,neg)/{model.leak_ohm:.10g}"] if model.leak_ohm else []
    for number, branch in enumerate(model.branches, 1):
        currents.append(f"(V(pos,neg)-V(start_v)-V(branch{number}))/{branch.r_ohm:.10g}")
        yield from _state(f"branch{number}", f"{currents[-1]}/{branch.capacitance_f:.10g}")
    yield f"Bside side 0 V={' + '.join(currents) or 0}"
    yield "Bmain main 0 V=V(amps)-V(side)"
    if any(map(follows_direction, [model.r0_ohm, *(pair.r_ohm for pair in model.blocks)])):
        turned = f"min(uramp(V(amps))/{_TURNING_SHARE * circuit.cell.current_max_a:.4g}, 1)"
        yield f"Bmain_on_charge main_on_charge 0 V=uramp(V(amps)) - V(side)*{turned}"


def _resistor(model: Model, node: str, ohms: float | Table, factor: str) -> tuple[list[str], str]:
    """The lines that give a resistance in the main branch, and an expression for its voltage."""
    discharge, charge = (_grid(Grid.of(model, ohms, charging=way)) for way in (False, True))
    lines = [f"B{node} {node} 0 V={_times(factor, discharge)}"]
    drop = f"max(V({node}), {_LEAST_OHM})*V(main)"
    if follows_direction(ohms):
        lines.append(f"B{node}_charge {node}_charge 0 V={_times(factor, charge)}")
        drop = f"({drop} + V({node}_charge,{node})*V(main_on_charge))"
    return lines, drop


def _source(circuit: Circuit) -> Iterator[str]:
    soc, volts = ocv_points(circuit)
    yield "* The OCV source or main capacitor"
    if "v0" in _start_parameters(circuit):
        yield "Vstart_v start_v 0 {v0}"
        yield f"Bstart start 0 V={_ramps('V(start_v)', volts, soc, straight_on=True)}"
    else:
        yield "Vstart start 0 {soc0}"
        if circuit.model.branches:
            yield f"Bstart_v start_v 0 V={_ramps('V(start)', soc, volts, straight_on=True)}"
    yield from _held("moved", f"V(main)/{circuit.store.full_charge_c:.10g}")
    yield "Bsoc soc 0 V=V(start)+V(moved)"
    yield f"Bocv ocv 0 V={_ramps('V(soc)', soc, volts, straight_on=True)}"
    yield "* Iterations end within 0.1 % of each node. This one makes that 10 uV of the OCV."
    yield "Bconverge converge 0 V=sin(100*V(ocv))"


def _surface(circuit: Circuit) -> Iterator[str]:
    model = circuit.model
    yield "* The other tables are read at this SoC."
    if model.diffusion:
        per_amp = model.diffusion.lead_s / circuit.store.full_charge_c
        lead = _times(_arrhenius(model), f"{per_amp:.10g}", "V(amps)")
        yield from _state("lead", f"({lead}-V(lead))/{model.diffusion.tau_s:.10g}")
    yield "Bx x 0 V=V(soc)" + "+V(lead)" * bool(model.diffusion)


def _rc_pair(circuit: Circuit, number: int, pair: RcPair) -> Iterator[str]:
    model, volts = circuit.model, f"V(rc{number})"
    yield f"* RC pair {number}"
    factor, saturation = _arrhenius(model, pair), ""
    if pair.saturation_a:
        drive = _times(factor, "abs(V(amps))")
        yield f"Bdrive{number} drive{number} 0 V={drive}/{pair.saturation_a:.10g}"
        saturation = "asinh({0})/{0}".format(f"max(V(drive{number}), 1e-4)")
    lines, drop = _resistor(model, f"r{number}", pair.r_ohm, _times(factor, saturation))
    yield from lines
    # At rest a pair relaxes with the time constant of the last pulse's direction.
    rest_a = f"{circuit.packed()[0]['rest_current_a']:.10g}"
    charging = f"(u(V(amps)-{rest_a}) + u({rest_a}-abs(V(amps)))*u({volts}))"
    tau = _parameter(model, pair.tau_s, charging)
    if isinstance(pair.tau_s, Table):
        least_s = min(Grid.of(model, pair.tau_s, charging=way).rows.min() for way in (True, False))
        tau = f"max({tau}, {least_s:.10g})"
    yield from _state(f"rc{number}", f"({drop} - {volts})/{tau}")


def _state(node: str, current: str, farads: float = 1) -> Iterator[str]:
    """A voltage that starts at 0, on a capacitor that takes this current."""
    yield f"B{node}_rate 0 {node}_c I={current}"
    yield f"C{node} {node}_c 0 {farads:g}"
    yield f".ic V({node}_c)={_STATE_OFFSET_V}"
    yield f"B{node} {node} 0 V=V({node}_c)-{_STATE_OFFSET_V}"


def _held(node: str, per_second: str) -> Iterator[str]:
    """A state with no steady value. A loop too slow for .ac to see holds it until time runs."""
    yield from _state(node, f"{per_second} - 1e4*(1-u(time-1e-15))*V({node}_dc)")
    yield from _state(f"{node}_dc", f"(V({node})-V({node}_dc))*1e-12", 1e4)


def _arrhenius(model: Model, pair: RcPair | None = None) -> str:
    if not (kelvin := activation_k(model, pair)):
        return ""
    reference_k = model.reference_temperature_c + ZERO_CELSIUS_K
    return f"exp({kelvin:.10g}*(1/(V(celsius)+{ZERO_CELSIUS_K})-1/{reference_k:.10g}))"


def _times(*factors: str) -> str:
    return "*".join(filter(None, factors))


def _parameter(model: Model, parameter: float | Table, charging: str) -> str:
    """`charging` is an expression that is 1 where the charge column holds, and otherwise 0."""
    discharge, charge = (_grid(Grid.of(model, parameter, charging=way)) for way in (False, True))
    if follows_direction(parameter):
        return f"({charging}*{charge} + (1-{charging})*{discharge})"
    return discharge


def _grid(grid: Grid) -> str:
    rows = [_ramps("V(x)", grid.soc, row) for row in grid.rows]
    if len(rows) == 1:
        return rows[0]
    shares = (_ramps("V(celsius)", grid.temperature_c, unit) for unit in np.eye(len(rows)))
    return f"({' + '.join(map(_times, shares, rows))})"


def _ramps(at: str, x: Floats, y: Floats, *, straight_on: bool = False) -> str:
    """Linear between the points; beyond them constant, or straight on."""
    slopes = np.diff(y) / np.diff(x)
    beyond = (slopes[0], slopes[-1]) if straight_on else (0.0, 0.0)
    bends = np.diff([beyond[0], *slopes, beyond[1]])
    terms = [f"{y[0]:.10g}"]
    if straight_on:
        terms.append(f"{slopes[0]:+.10g}*({at}{-x[0]:+.10g})")
    rounding = 1e-9 * np.abs(slopes).max(initial=0)
    for knot, bend in zip(x, bends, strict=True):
        if abs(bend) > rounding:
            terms.append(f"{bend:+.10g}*uramp({at}{-knot:+.10g})")
    return f"({' '.join(terms)})" if len(terms) > 1 else terms[0]


def _continued(line: str) -> str:
    parts = textwrap.wrap(line, 98, break_long_words=False, break_on_hyphens=False)
    return "\n+ ".join(parts) + "\n"


def _example(circuit: Circuit, instance: str) -> str:
    amps = typical_current_a(circuit.cell)
    pulse_s = 0.1 * (1 - circuit.lowest_fraction) * circuit.store.full_charge_c / amps
    edge, delay, step = (f"{share * pulse_s:.3g}" for share in (0.001, 0.2, 0.01))
    return (
        "* A discharge pulse and a rest. Run it with: ngspice -b example.cir\n"
        ".include cell.lib\n"
        f"X1 pos 0 {instance}\n"
        f"Iload pos 0 PULSE(0 {amps:g} {delay} {edge} {edge} {pulse_s:.3g} {10 * pulse_s:.3g})\n"
        f".tran {step} {3 * pulse_s:.3g} 0 {step}\n"
        ".print tran V(pos)\n"
        ".end\n"
    )
