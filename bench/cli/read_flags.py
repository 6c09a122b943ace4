"""The options of every command that reads recordings."""

from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Parameter

_Group = Parameter(group="Reading a file")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """What a file does not state.

    Parameters
    ----------
    columns
        Columns by name or number from 1, such as time=t,voltage=3,current=Ch2.
    units
        The columns' units, such as time=min,current=mA.
    current_sign
        The sign convention: charge-positive or discharge-positive.
    current
        The constant current of a file without one, in amperes; negative discharges.
    sheet
        The sheet, MATLAB variable or TDMS group to read.
    select
        For a file of several cells: the rows to read, such as Channel=2.
    decimal
        The decimal mark, if 1,234 is ambiguous: point or comma.
    sample_rate
        Samples per second, for a file without a time column.
    dbc
        For a CAN log: a DBC file, pylontech, or a bench file with a [bms] table.
    signals
        A CAN log's signals, such as voltage=Pack.Voltage,current=Pack.Current,soc=Status.SoC.
    """

    columns: Annotated[list[str] | None, _Group] = None
    units: Annotated[list[str] | None, _Group] = None
    current_sign: Annotated[str | None, _Group] = None
    current: Annotated[float | None, _Group] = None
    sheet: Annotated[str | None, _Group] = None
    select: Annotated[list[str] | None, _Group] = None
    decimal: Annotated[str | None, _Group] = None
    sample_rate: Annotated[float | None, _Group] = None
    dbc: Annotated[str | None, _Group] = None
    signals: Annotated[list[str] | None, _Group] = None

    def keywords(self) -> dict[str, Any]:
        """The fields of `logs.ReadOptions`."""
        return {
            "columns": ",".join(self.columns) if self.columns else None,
            "units": ",".join(self.units) if self.units else None,
            "current_sign": self.current_sign,
            "current_a": self.current,
            "sheet": self.sheet,
            "select": ",".join(self.select) if self.select else None,
            "decimal": self.decimal,
            "sample_rate_hz": self.sample_rate,
            "dbc": self.dbc,
            "signals": ",".join(self.signals) if self.signals else None,
        }
