"""A session's outcome and scores, read on demand."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bench.comparison.bms.validation import validate_bms
from bench.comparison.notes import by_importance
from bench.comparison.scoring.session_scores import score_session
from bench.errors import InputError
from logs import Session, open_session


class ScoredSession:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"A session is opened by its folder, not a {type(folder).__name__}.")
        self._session = open_session(folder)
        self._absolute = self._session.folder.absolute()
        self.outcome: str = self.session.manifest.get("outcome", "running")
        self.cause: str = self.session.manifest.get("cause") or ""

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def session(self) -> Session:
        """The stored streams, events and texts."""
        # They are read late, when a notebook may have changed its working folder.
        is_found = self._session.folder.absolute() == self._absolute
        return self._session if is_found else replace(self._session, folder=self._absolute)

    @property
    def folder(self) -> Path:
        return self.session.folder

    @property
    def report(self) -> Path | None:
        path = self.folder / "report.html"
        return path if path.is_file() else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The scores with the reference, the ranking, ties and caveats, as plain data."""
        return score_session(self.session)

    @cached_property
    def bms(self) -> dict[str, Any] | None:
        """The offset, gain error and delay of a BMS's voltage and current, if there was one."""
        return validate_bms(self.session)

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        summary = self.summary
        return {
            "session": str(self.folder),
            "outcome": self.outcome,
            "cause": self.cause,
            "samples": self.session.rows("samples"),
            "reference": summary["reference"]["name"],
            "reference_band": summary["reference"]["band_rms"],
            "soc_definition": summary["soc_definition"],
            "model": self.session.manifest.get("comparison", {}).get("model"),
            "estimators": summary["estimators"],
            "ranking": summary["ranking"],
            "verdict": summary["verdict"],
            "audit": summary["reference"]["audit"],
            **({"bms": self.bms} if self.bms else {}),
            "notes": by_importance([*summary["notes"], *self.session.manifest.get("notes", ())]),
        }
