"""What every model export says about itself, and how a user's text is kept from becoming code."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from estimators.circuit import Circuit
from estimators.export.losses import Loss, Pulses
from estimators.export.origin import one_line, origin_of

_LONGEST_NAME = 32  # of a C prefix


class Export(NamedTuple):
    """Files by name, what they leave out of the model, and what else their user must know."""

    files: Mapping[str, str | bytes]
    losses: tuple[Loss, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Subject:
    """The model to export. `name` is its name in the cell file, unless it is the default."""

    circuit: Circuit
    name: str | None = None

    @property
    def identifier(self) -> str:
        """The cell's and the model's name as SPICE, C and any file system take them."""
        model = _suffix(self.name or "", _LONGEST_NAME // 2)
        return "cell" + _suffix(self.circuit.cell.name, _LONGEST_NAME - len(f"cell{model}")) + model

    @property
    def caveats(self) -> list[str]:
        return origin_of(self.circuit, self.name).caveats

    @property
    def origin(self) -> str:
        """Whose model it is, how it was made and where it is known to hold."""
        origin = origin_of(self.circuit, self.name)
        return (
            f'Cell: "{origin.cell}". Model: {origin.model.rstrip(".")}. '
            f"Circuit: {origin.circuit}. Valid: {origin.valid}."
        )

    @property
    def soc_meaning(self) -> str:
        circuit = self.circuit
        empty_v, full_v = (float(circuit.store.voltage_at(end)) for end in (0.0, 1.0))
        text = (
            f"SoC is the fraction of {circuit.store.full_charge_c / 3600:.5g} Ah in the OCV source "
            f"or main capacitor: 0 at {empty_v:.4g} V and 1 at {full_v:.4g} V."
        )
        if circuit.cell.soc_definition != "charge-absolute":
            text += f" That is not the cell file's {circuit.cell.soc_definition} SoC."
        return text

    def paragraphs(self, usage: Iterable[str], losses: Iterable[Loss] = ()) -> list[str]:
        """All that an export says: origin, caveats, how to use it and what it leaves out."""
        left_out = [str(loss) for loss in losses]
        if left_out:
            left_out.append(Pulses.of(self.circuit).description)
        freedom = "Written by cellbench. You may use, change and pass on these files freely."
        return [self.origin, *self.caveats, *filter(None, usage), *left_out, freedom]


def _suffix(name: str, length: int) -> str:
    """Its words in lower-case ASCII, each after an underscore."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "".join(f"_{word}" for word in re.findall("[a-z0-9]+", plain))[:length].rstrip("_")


def wrapped(paragraphs: Iterable[str], comment: str = "") -> str:
    """As plain text, or as line comments that begin with `comment`."""
    lines: list[str] = []
    for paragraph in paragraphs:
        lines += [*textwrap.wrap(one_line(paragraph), 96, break_on_hyphens=False), ""]
    # A backslash at the end, or C's trigraph for one, would join the next line to the comment.
    lines = [f"{line} ." if line.endswith(("\\", "??/")) else line for line in lines[:-1]]
    return "".join(f"{comment} {line}".strip() + "\n" for line in lines)
