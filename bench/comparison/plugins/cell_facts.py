"""What a user's class is told about the cell."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from bench.comparison.plugins.protocol import Message

if TYPE_CHECKING:
    from estimators import Circuit


@dataclass(frozen=True)
class CellFacts:
    """SoC is charge-relative, except in `circuit`."""

    name: str
    kind: str
    voltage_min_v: float
    voltage_max_v: float
    charge_c: float
    """The charge between SoC 0 and SoC 1."""
    resistance_ohm: float
    table: dict[str, Any] = field(repr=False)
    """The whole cell file."""
    _soc: NDArray[np.float64] = field(repr=False)
    _ocv_v: NDArray[np.float64] = field(repr=False)
    _definition: str = field(repr=False)

    @classmethod
    def of(cls, request: Message, users_class: type) -> Self:
        soc, ocv_v = request.values.reshape(2, -1)
        definition = soc_definition_of(users_class)
        facts = cls(**request.header["cell"], _soc=soc, _ocv_v=ocv_v, _definition=definition)
        if _names_circuit(users_class):  # It takes a second to load, which no step can spare.
            _ = facts.circuit
        return facts

    def ocv_v(self, soc: float) -> float:
        return float(np.interp(soc, self._soc, self._ocv_v))

    def soc_at(self, voltage_v: float) -> float:
        return float(np.interp(voltage_v, self._ocv_v, self._soc))

    @cached_property
    def circuit(self) -> "Circuit":
        """The cell's model, compiled, with SoC in the class's own `soc_definition`."""
        from estimators import Cell, Circuit

        cell = Cell.model_validate(self.table | {"soc_definition": self._definition})
        circuit = Circuit.from_cell(cell)
        circuit.step(circuit.state_at_soc(0.5), 0.0, 0.0)
        circuit.values_at(0.5)
        return circuit

    def check_definition(self, created: object) -> None:
        if "circuit" in vars(self) and soc_definition_of(created) != self._definition:
            raise ValueError("cell.circuit needs soc_definition on the class, not set in __init__")


def soc_definition_of(users: object) -> str:
    return str(getattr(users, "soc_definition", "charge-relative"))


def _names_circuit(users_class: type) -> bool:
    members = (member for each in users_class.__mro__ for member in vars(each).values())
    return any("circuit" in m.__code__.co_names for m in members if hasattr(m, "__code__"))
