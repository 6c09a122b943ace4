"""What a batch found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bench.comparison.notes import by_importance, is_serious
from bench.comparison.scoring.caveats import tuning_caveat
from bench.display.findings import Notice
from bench.display.wording import listed, percent
from bench.reports.notebook import html_view
from bench.reports.tables import Column, Table
from bench.workflows.batch.ranking import CASE, rough_cases
from estimators.scoring.ranking import ROUGH_BAND
from logs.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """Errors are fractions of SoC. A case is one recording under one scenario."""

    folder: Path
    ranking: pd.DataFrame
    """One row an estimator, the best first."""
    scores: pd.DataFrame
    """One row for each case and estimator."""
    failures: pd.DataFrame
    """The cases that could not be scored: recording, scenario, cause."""
    warnings: dict[str, list[str]]
    """By recording, what its reader assumed or repaired, and warnings about its reference."""
    skipped: int
    """How many cases were already done."""
    tuned_on: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"BatchResult({' '.join([*self._unscored(), self.verdict])!r})"

    def _repr_html_(self) -> str:
        errors = {"mean_rmse": "Mean RMSE", "worst_rmse": "Worst RMSE", "max_error": "Max error"}
        columns: list[Column | str] = [
            "Rank",
            "Estimator",
            *(Column(f"{x} (%)", scale=100) for x in errors.values()),
        ]
        keys = ["rank", "estimator", *errors, "note"]
        rows = [[row[key] for key in keys] for row in self.as_json()["ranking"]]
        causes = [f"{name}: {cause}" for name, _, cause in self.causes()]
        return html_view(
            [
                *(Notice(headline, causes, "warning") for headline in self._unscored()),
                Notice(self.verdict, self.notes),
                Table("", [*columns, "Note"], rows),
                f"Report: {self.report}",
            ]
        )

    def _unscored(self) -> list[str]:
        count = len(self.failures)
        return [f"{counted(count, 'case')} could not be scored."] * bool(count)

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def cases(self) -> int:
        return len(self.scores.drop_duplicates(CASE))

    @property
    def verdict(self) -> str:
        ranked = self.ranking[self.ranking["rank"].notna()]
        if ranked.empty:
            return "No estimator could be scored in every case, so none is ranked."
        best, others = ranked.iloc[0], ranked.iloc[1:]
        text = (
            f"{best['estimator']} has the lowest mean RMSE over {counted(self.cases, 'case')}: "
            f"{percent(best['mean_rmse'])} of SoC."
        )
        if tied := list(others["estimator"][others["tied_with_best"]]):
            text += f" It ties with {listed(tied)}."
        if undecided := list(others["estimator"][others["undecided"]]):
            text += f" The references cannot tell whether it is better than {listed(undecided)}."
        if len(others) and not (tied or undecided):
            second = others.iloc[0]
            text += f" Next is {second['estimator']} with {percent(second['mean_rmse'])}."
        return text

    @property
    def notes(self) -> list[str]:
        """What the verdict rests on."""
        cases = self.scores.drop_duplicates(CASE)
        references, definitions = (
            listed(list(cases[name].unique())) for name in ("reference", "soc_definition")
        )
        notes = [f"Reference: {references}. SoC: {definitions}."]
        if simulated := int(cases["simulated"].sum()):
            notes.append(f"Simulated, not measured: {simulated} of {counted(self.cases, 'case')}.")
        if rough := rough_cases(self.scores):
            notes.append(
                f"The reference is uncertain by over {100 * ROUGH_BAND:g} points in {rough} of "
                f"{counted(self.cases, 'case')}. Those scores say little, and are in the means."
            )
        models = list(filter(None, cases["model_caveat"].dropna().unique()))
        return [
            *notes,
            *self._doubts(" ".join(models)),
            *models,
            *map(tuning_caveat, self.tuned_on),
        ]

    def _doubts(self, already_said: str) -> list[str]:
        """One recording with a wrong cell or sign can decide the ranking."""
        serious = {
            name: found
            for name, warnings in self.warnings.items()
            if (found := [x for x in warnings if is_serious(x) and x not in already_said])
        }
        if not serious:
            return []
        name, found = next(iter(serious.items()))
        names = listed(list(serious), 3)
        return [f"Doubtful, but in the means: {names}. In {name}: {by_importance(found)[0]}"]

    def causes(self) -> list[tuple[str, str, str]]:
        """The failures with each recording's cause once: recording, its scenarios, cause."""
        groups = self.failures.groupby(["recording", "cause"], sort=False)["scenario"]
        return [(str(name), listed(list(rows)), str(cause)) for (name, cause), rows in groups]

    def as_json(self) -> dict[str, Any]:
        ranking = self.ranking.astype(object).where(self.ranking.notna(), None)
        return {
            "folder": str(self.folder),
            "cases": self.cases,
            "skipped": self.skipped,
            "verdict": self.verdict,
            "notes": self.notes,
            "ranking": ranking.to_dict("records"),
            "failures": self.failures.to_dict("records"),
            "warnings": self.warnings,
        }
