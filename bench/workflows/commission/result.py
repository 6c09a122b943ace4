"""What commissioning found."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from bench.errors import InputError
from bench.feed import Outcome

Verdict = Literal["pass", "fail", "not tested"]


@dataclass(frozen=True)
class Check:
    name: str
    verdict: Verdict
    finding: str
    fix: str = ""
    """For a check that did not pass."""
    measured: dict[str, float] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    """What runs should use, by dotted key of the bench file."""


def judged(name: str, passed: bool, finding: str, fix: str, **measured: float) -> Check:
    return Check(name, "pass" if passed else "fail", finding, "" if passed else fix, measured)


def failed_by(name: str, message: str) -> Check:
    """From an error, whose first line is the cause and whose rest is the fix."""
    finding, _, fix = message.partition("\n")
    return Check(name, "fail", finding, fix.replace("\n", " "))


@dataclass(repr=False)
class Commissioning:
    """The checks, by name. If it is `ok`, it serves as a `bench`."""

    bench_name: str
    cell_name: str
    outcome: Outcome = "completed"
    """"tripped" if a check failed."""
    cause: str = ""
    simulated: bool = False
    instruments: dict[str, str] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    net_charge_ah: float = 0.0
    off_confirmed: bool | None = None
    """None if the bench was never made ready, and so nothing was switched on."""
    settings: dict[str, Any] = field(default_factory=dict)
    """As written to the new bench file, by dotted key."""
    bench_file: Path | None = None
    """None unless `ok`."""
    report: Path | None = None
    wire_trace: Path | None = None

    def __repr__(self) -> str:
        danger = "OUTPUTS NOT CONFIRMED OFF: " * (self.off_confirmed is False)
        failed = "".join(f", failed {check.name}" for check in self.failures)
        return f"Commissioning({danger}{self.outcome}{failed}, {self.bench_name!r})"

    def __fspath__(self) -> str:
        if self.bench_file is None:
            raise InputError(f"Commissioning wrote no bench file. {self.cause}\nRun it again.")
        return str(self.bench_file)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.verdict == "fail"]

    @property
    def ok(self) -> bool:
        return self.outcome == "completed" and not self.failures

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def as_json(self) -> dict[str, Any]:
        paths = {key: getattr(self, key) for key in ("bench_file", "report", "wire_trace")}
        return {
            "ok": self.ok,
            "outcome": self.outcome,
            "cause": self.cause,
            "bench": self.bench_name,
            "cell": self.cell_name,
            "simulated": self.simulated,
            "instruments": self.instruments,
            "checks": [asdict(check) for check in self.checks],
            "settings": self.settings,
            "warnings": self.warnings,
            "net_charge_ah": self.net_charge_ah,
            "outputs_off_confirmed": self.off_confirmed,
            **{key: path and str(path) for key, path in paths.items()},
        }
