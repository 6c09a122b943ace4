"""A session's own settings, read back to repeat or resume its comparison.

A session may come from anyone, so no code that it holds or names is ever run: a user's
estimator runs again only when the user names it again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from pydantic import TypeAdapter

from bench.comparison.anfis_training import TrainedSpec, network_file
from bench.comparison.estimator_specs import (
    FILE_SETTINGS,
    AbsentSpec,
    Item,
    Spec,
    read_estimator_specs,
)
from bench.comparison.options import ComparisonOptions, comparison_options
from bench.comparison.plugins.spec import CLASS_PREFIX
from bench.comparison.scoring.session_scores import described_in
from bench.config.toml_files import parse_toml
from bench.errors import InputError
from estimators import Cell, Circuit, EstimatorSpec, SensorNoise
from estimators.anfis import Network
from logs import Session


def session_cell(session: Session) -> Cell:
    return parse_toml(session.text("cell.toml"), Cell, place=str(session.folder / "cell.toml"))


def simulated_cell(session: Session) -> Cell:
    """The cell that a simulated session's samples came from."""
    if not session.has_text(name := "simulated-cell.toml"):
        return session_cell(session)
    return parse_toml(session.text(name), Cell, place=str(session.folder / name))


@dataclass(frozen=True)
class StoredOptions:
    session: Session
    options: ComparisonOptions
    definition: str
    specs: tuple[EstimatorSpec | AbsentSpec, ...]
    noise: SensorNoise | None
    gaps_after_s: tuple[float, ...]

    @classmethod
    def of(cls, session: Session) -> Self:
        described = described_in(session)
        try:
            return cls(
                session,
                ComparisonOptions(**described["options"]),
                described["soc_definition"],
                tuple(_spec(entry, session) for entry in described["specs"]),
                SensorNoise(**described["noise"]) if described["noise"] else None,
                TypeAdapter(tuple[float, ...]).validate_python(described["gaps_after_s"]),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The comparison's settings in {session.folder} are damaged "
                f"({type(error).__name__}: {error}). Restore session.json from a copy."
            ) from error

    def overridden(self, given: Mapping[str, Any], cell: Cell) -> ComparisonOptions:
        """The session's options, except those given and those that they contradict."""
        kept = self.options.model_dump() | {"external": ()}
        if "reference_soc" in given:
            kept |= {"reference_band": 0.0, "reanchor": None}
            kept["reference"] = None if kept["reference"] == "truth" else kept["reference"]
        if given.get("reference") == "truth":
            kept |= {"reference_soc": None, "reference_band": 0.0}
        definition = given.get("soc_definition") or kept["soc_definition"] or cell.soc_definition
        for name in ("initial_soc", "reference_soc"):
            if kept[name] is not None and definition != self.definition:
                converted = Circuit.from_cell(cell).convert(kept[name], self.definition, definition)
                kept[name] = float(converted)
        return comparison_options(**{**kept, **given})

    def built_in_specs(self, cell: Cell) -> tuple[Spec, ...]:
        """A network that was trained on the session's cell model is trained anew for another."""
        specs = [spec for spec in self.specs if isinstance(spec, EstimatorSpec)]
        if cell == session_cell(self.session):
            return tuple(specs)
        return tuple(
            spec
            if spec.settings.keys() & FILE_SETTINGS
            else EstimatorSpec(spec.label, spec.name, spec.model, spec.period_s, spec.settings)
            for spec in specs
        )

    def resumed_specs(self, estimators: Sequence[Item]) -> tuple[Spec, ...]:
        """The same labels as before, with those of the user's estimators that are named again."""
        named = {spec.label: spec for spec in read_estimator_specs(estimators)}
        absent = [spec.label for spec in self.specs if isinstance(spec, AbsentSpec)]
        if unknown := sorted(named.keys() - set(absent)):
            raise InputError(
                f"A resumed session keeps its estimators, so {unknown[0]} cannot be named. "
                f"Only your own can: {', '.join(absent) or 'this session has none'}."
            )
        return tuple(named.get(spec.label, spec) for spec in self.specs)

    def left_out(self) -> tuple[str, ...]:
        own = [
            f"{spec.label} ({spec.source}) was left out: a session never runs code. "
            + (
                "To run it, give the class in estimators again, from Python."
                if spec.source.startswith(CLASS_PREFIX)
                else "To run it, name it in --estimators."
            )
            for spec in self.specs
            if isinstance(spec, AbsentSpec)
        ]
        external = [
            f"{label} was left out: it ran outside cellbench." for label in self.options.external
        ]
        return (*own, *external)


def _spec(entry: Mapping[str, Any], session: Session) -> EstimatorSpec | AbsentSpec:
    if "class_name" in entry:
        return AbsentSpec(str(entry["label"]), str(entry["name"]), entry)
    if entry["name"] != "anfis":
        return EstimatorSpec(**entry)
    name = network_file(entry["label"])
    return TrainedSpec(**entry, network=Network.parse(session.text(name), name))
