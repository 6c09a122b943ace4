"""Runs one experiment through the drivers and the simulated bench, and keeps its session."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.config.benches import load_bench
from bench.errors import SafetyError
from bench.workflows.replay import replay
from bench.workflows.result import Result
from bench.workflows.run import run
from estimators import Cell
from profiles import Profile


@dataclass(frozen=True)
class Experiment:
    folder: Path
    seed: int
    announce: Callable[[str], None]

    def run(
        self,
        name: str,
        profile: str | Profile,
        cell: Cell,
        *,
        simulation: Mapping[str, float],
        simulated_model: str | None = None,
        **options: Any,
    ) -> Result:
        """`simulated_model` names the model that the simulated cell obeys, if not the default."""
        self.announce(name)
        bench = load_bench({"name": "sim", "simulation": {"seed": self.seed, **simulation}})
        plant = cell.model_copy(update={"model": cell.model_named(simulated_model)})
        result = run(
            profile,
            bench=replace(bench, simulated_cell=plant),
            cell=cell,
            out=self.folder / name,
            speed="max",
            report=False,
            **options,
        )
        if result.outcome != "completed":
            raise SafetyError(f"The experiment {name} ended as {result.outcome}: {result.cause}")
        return result

    def replay(self, name: str, source: Result, **options: Any) -> Result:
        self.announce(name)
        return replay(source.folder, out=self.folder / name, report=False, **options)
