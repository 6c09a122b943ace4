"""Runs a user's estimator again and again with other settings, in one process while that lasts."""

import numpy as np

from bench.comparison.playback import Playback
from bench.comparison.plugins.runner import PluginRunner
from bench.comparison.plugins.spec import PluginSpec
from bench.comparison.runner import Signals
from bench.comparison.scoring.session_scores import BLOCK_ROWS
from bench.errors import InputError
from estimators import Estimates


class Trials:
    def __init__(self, playback: Playback) -> None:
        self._gauge, self._options = playback.gauge(), playback.options
        self._runner: PluginRunner | None = None
        self._source = ("", "", "", 0.0)
        self.trouble = ""
        """What went wrong in the latest trial, if anything."""

    def tunable(self, spec: PluginSpec) -> dict[str, float]:
        return self._start(spec)[1]

    def estimates(self, spec: PluginSpec, signals: Signals) -> Estimates:
        """NaN from where it fails, as it may with settings far from the usual."""
        soc, sigma = np.full((2, len(signals.time_s)), np.nan)
        try:
            runner, _ = self._start(spec)
        except InputError as error:
            self.trouble = str(error)
            return Estimates(soc)
        for start in range(0, len(soc), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            runner.submit(block := Signals(*(column[rows] for column in signals)))
            answers = runner.collect(block)
            soc[rows], sigma[rows] = answers["soc"], answers["sigma"]
        self.trouble = runner.message
        return Estimates(soc, sigma if np.isfinite(sigma).any() else None)

    def close(self) -> None:
        if self._runner:
            self._runner.close()

    def _start(self, spec: PluginSpec) -> tuple[PluginRunner, dict[str, float]]:
        source = spec.source, spec.class_name or "", spec.pickled, spec.period_s
        if source != self._source:
            self.close()
        earlier, self._source, options = self._runner, source, self._options
        self._runner = PluginRunner(
            spec,
            self._gauge,
            initial_soc=options.initial_soc,
            timeout_s=options.estimator_timeout_s,
        )
        return self._runner, self._runner.start_trial(earlier)
