"""What `tune` found."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.comparison.plugins.spec import PluginSpec
from bench.display.findings import caveat_notice
from bench.display.wording import percent
from estimators import EstimatorSpec

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Tuning:
    """For each label: RMSE before and after on both segments, and the settings to use.

    Those are the old ones unless the tuned ones, `tried_settings`, were `adopted`. To use them,
    give this as `estimators`.
    """

    estimators: dict[str, dict[str, Any]]
    tuned_on: str
    scored_on: str
    reference: str
    notes: tuple[str, ...]
    path: Path | None
    specs: tuple[EstimatorSpec | PluginSpec, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        changes = "; ".join(f"{label} {self.change(label)}" for label in self.estimators)
        return f"Tuning(held-out RMSE of {changes})"

    def _repr_html_(self) -> str:
        from bench.reports.notebook import html_view
        from bench.reports.tables import Table

        rows = [
            [label, self.change(label), ", ".join(f"{k} = {x}" for k, x in of["settings"].items())]
            for label, of in self.estimators.items()
        ]
        return html_view(
            [
                f"Tuned on {self.tuned_on}, against the {self.reference} reference.",
                Table("", ["Estimator", f"RMSE on {self.scored_on}", "Settings"], rows),
                *caveat_notice(self.notes),
            ]
        )

    def change(self, label: str) -> str:
        """The RMSE on the held-out samples, in words."""
        figures = self.estimators[label]
        before, after = (percent(figures[f"held_out_rmse{k}"]) for k in ("_before", ""))
        kept = "" if figures["adopted"] else ", so these are the old settings"
        return f"{before} before, {after} after{kept}"

    @property
    def scores(self) -> "pd.DataFrame":
        """One row an estimator."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.estimators, orient="index")

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        facts = {name: value for name, value in vars(self).items() if name != "specs"}
        return facts | {"notes": list(self.notes), "path": self.path and str(self.path)}
