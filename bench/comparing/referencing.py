"""Chooses the reference that the options ask for."""

from collections.abc import Mapping

from bench.comparing.options import ComparisonOptions
from bench.errors import InputError
from estimators.references.counting import Zero
from estimators.references.gauge import Gauge
from estimators.references.reference import Counted, DrivenModel, Reference, Truth


def create_reference(
    gauge: Gauge, options: ComparisonOptions, truth: Mapping[str, float] | None
) -> Reference:
    name = options.reference or ("truth" if truth and options.reference_soc is None else "counted")
    if options.reference_band and options.reference_soc is None:
        raise InputError("--reference-band says how far --reference-soc may be off. Give that too.")
    if name != "truth":
        return (Counted if name == "counted" else DrivenModel)(
            gauge,
            start_soc=options.reference_soc,
            start_band=options.reference_band,
            audited=options.closing_discharge,
            zero=options.sensor_zero_a and Zero(*options.sensor_zero_a),
            reanchor=options.reanchor,
        )
    if not truth:
        raise InputError(
            "Only a simulated cell has a known truth. Use --reference counted or --reference model."
        )
    if options.reference_soc is not None:
        raise InputError("The truth has its own start. Drop --reference-soc or --reference truth.")
    return Truth(gauge, truth, audited=options.closing_discharge)
