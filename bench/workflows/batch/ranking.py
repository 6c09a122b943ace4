"""A batch's two tables: every score, and the estimators ranked over all of them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.scoring.ranking import ROUGH_BAND, WIDEST_TIE

CASE = ["recording", "scenario"]

_FLAGS = ["circular", "simulated"]
_TEXTS = ["spec", "status", "message", "cell", "reference", "soc_definition", "model_caveat"]
_NUMBERS = [
    "rmse", "max_error", "mae", "mse", "mape", "bias", "error_min", "error_max", "final_error",
    "iae_s", "converge_s", "coverage", "voltage_rmse_v", "cost_per_sample_s", "tie_band", "samples",
    "settled_rmse", "settled_after_s",
]  # fmt: skip


def score_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """One row for each recording, scenario and estimator, the best of each case first."""
    table = pd.DataFrame(list(rows), columns=[*CASE, "estimator", *_NUMBERS, *_FLAGS, *_TEXTS])
    table = table.astype(dict.fromkeys(_NUMBERS, "float64") | dict.fromkeys(_FLAGS, "bool"))
    counts = (table["status"] == "ok") & ~table["circular"]
    cases = table.assign(rmse=table["rmse"].where(counts)).groupby(CASE, sort=False)
    table.insert(3, "rank", cases["rmse"].rank(method="min").astype("Int64"))
    in_order = table.assign(case=cases.ngroup()).sort_values(["case", "rank"], kind="stable")
    return in_order.drop(columns="case").reset_index(drop=True)


def ranking_table(scores: pd.DataFrame) -> pd.DataFrame:
    """One row for each estimator, by mean RMSE, with every case weighing the same.

    A rank needs a valid score in every case: a mean over the easier cases would mislead.
    """
    cases = len(scores.drop_duplicates(CASE))
    table = pd.DataFrame([_overall(rows, cases) for _, rows in scores.groupby("estimator")])
    complete = table["cases"] == cases
    mean_rmse = table["mean_rmse"].where(complete)
    table.insert(0, "rank", mean_rmse.rank(method="min").astype("Int64"))
    table = table.sort_values(["rank", "mean_rmse"], kind="stable").reset_index(drop=True)
    ranked = list(table["estimator"][table["rank"].notna()])
    standing = table["estimator"].map(_standings(scores, ranked) if ranked else {})
    table.insert(2, "tied_with_best", standing == "tied")
    table.insert(3, "undecided", standing == "undecided")
    return table


def rough_cases(scores: pd.DataFrame) -> int:
    """How many cases have a reference too uncertain to show a tie."""
    return int((scores.drop_duplicates(CASE)["tie_band"] > ROUGH_BAND).sum())


def _standings(scores: pd.DataFrame, ranked: list[str]) -> dict[str, str]:
    """Each against the first, case by case: one uncertain reference must not excuse the others."""
    rmse = scores.pivot(index=CASE, columns="estimator", values="rmse")
    band = scores.groupby(CASE)["tie_band"].first().fillna(0.0)
    standings = {}
    for label in ranked:
        gap = rmse[label] - rmse[ranked[0]]
        resolved = (np.sign(gap) * (gap.abs() - band).clip(lower=0)).sum()
        if resolved > 0:
            standings[label] = "beaten"
        else:
            standings[label] = "tied" if gap.abs().max() <= WIDEST_TIE else "undecided"
    return standings


def _overall(rows: pd.DataFrame, cases: int) -> dict[str, Any]:
    counted = rows[rows["rank"].notna()]
    left_out = rows[rows["rank"].isna()]
    causes = left_out["status"].where(left_out["status"] != "ok", "unscored")
    causes = causes.where(~left_out["circular"], "not independent")
    counts = {**causes.value_counts().to_dict(), "absent": cases - len(rows)}
    worst = counted.sort_values("rmse", kind="stable").tail(1)
    return {
        "estimator": rows["estimator"].iloc[0],
        "mean_rmse": counted["rmse"].mean(),
        "median_rmse": counted["rmse"].median(),
        "worst_rmse": counted["rmse"].max(),
        "max_error": counted["max_error"].max(),
        "wins": int((counted["rank"] == 1).sum()),
        "cases": len(counted),
        "cost_per_sample_s": rows["cost_per_sample_s"].mean(),
        "worst_recording": "".join(worst["recording"]),
        "worst_scenario": "".join(worst["scenario"]),
        "note": ", ".join(
            f"{cause} in {count} of {cases}" for cause, count in counts.items() if count
        ),
        "spec": rows["spec"].iloc[0],
    }
