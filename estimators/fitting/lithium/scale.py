"""Keeps the capacity near what a slow discharge counted.

If a slow cycle's charge and discharge do not balance, the fit takes that as an offset of the
current. It may also be charge lost to side reactions, so the offset alone cannot take the capacity
far below the count. SoC 0 then lies a little beyond the fitted curve's end.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators.fitting.lithium.problem import Problem
from estimators.fitting.results import Identified, Track
from estimators.fitting.uncertainty import Parameter
from estimators.model import Model

_MOST_BELOW_COUNT = 0.035
_END_DROP = 0.1  # of the OCV, from the fitted curve's end to SoC 0


def on_counted_scale(found: Identified, problem: Problem) -> Identified:
    """The same voltages for the same charge from full, on a longer SoC scale if need be."""
    index = problem.emptied
    if index is None or not problem.value("offset_c_rate", index):
        return found
    charge_c = problem.traces[index].charge_c
    counted_c = float(charge_c[: np.argmin(charge_c) + 1].max() - charge_c.min())
    least_c = counted_c * min(1 - _MOST_BELOW_COUNT, 1 + problem.value("gain", index))
    if (share := problem.capacity_c / least_c) > 0.999:
        return found

    def moved(value: Any) -> Any:
        if not isinstance(value, dict):
            return [moved(item) for item in value] if isinstance(value, tuple) else value
        table = {key: moved(item) for key, item in value.items()}
        if "soc" in table:
            table["soc"] = [1 - share * (1 - soc) for soc in table["soc"]]
        return table

    def model(fitted: Model) -> Model:
        fields = moved(fitted.model_dump(exclude_defaults=True)) | {"full_charge_c": least_c}
        if fitted.hysteresis:
            fields["hysteresis"]["rate"] /= share
        ocv = fields["ocv_v"]
        ocv["soc"].insert(0, 0.0)
        ocv["values"].insert(0, (1 - _END_DROP) * ocv["values"][0])
        return Model.model_validate(fields)

    def tracks(fitted: list[Track]) -> list[Track]:
        return [replace(each, fraction=1 - share * (1 - each.fraction)) for each in fitted]

    def parameter(each: Parameter) -> Parameter:
        if each.name == "capacity_ah":
            return replace(each, value=each.value / share, high=each.high / share)
        if each.name == "hysteresis_rate":
            return replace(each, **{k: getattr(each, k) / share for k in ("value", "low", "high")})
        return each if each.soc is None else replace(each, soc=1 - share * (1 - each.soc))

    return replace(
        found,
        model=model(found.model),
        tracks=tracks(found.tracks),
        parameters=[parameter(each) for each in found.parameters],
        others={name: (model(one), tracks(its)) for name, (one, its) in found.others.items()},
    )
