"""The accuracy trial over temperature: `python -m tests.benchmarks.trial`.

One model a cell is fitted to its slow test and to the HPPC and mixed cycle of every temperature,
and scored on US06, which no fit sees. The LFP cell is scored on the dynamic test of a temperature
that is left out of its fit. The estimator gets a guess 20 points off and a current C/100 off, and
no Ah counter. The truth is the tester's counter over the fitted capacity, after the first 300 s.
"""

import argparse
import os
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bench
from estimators import Cell, Circuit, create_estimator
from tests.benchmarks.fitting_real import lithium_ratings

TEMPERATURES_C = {
    "panasonic": (25, 10, 0, -10, -20),
    "lg": (40, 25, 10, 0, -10, -20),
    "a123": (45, 35, 25, 5),
}
FOLDERS = {
    "panasonic": ("data/li-panasonic-18650pf", "trials/panasonic"),
    "lg": ("data/li-lg-hg2", "trials/lg-hg2"),
    "a123": ("data/li-plett-a123-lfp", "trials/a123-lfp"),
    "about-energy": ("trials/about-energy-lfp",),
}
SCORED_AFTER_S = 300.0
# The settings of `joint` that were chosen on these cells, and the ranges that a search may try.
SEARCHED = {
    "split_sigma": (0.02, 0.3),
    "curve_span": (0.03, 0.6),
    "fading_swings": (0.005, 0.1),
    "brief_swings": (0.003, 0.06),
}


class Score(NamedTuple):
    """In points: the worst RMSE and coverage over the signs of the faults; the mean half width."""

    rmse: float
    coverage: float
    half_width: float


class Trial:
    """`data_dir` has the folder `trials` beside it. Fits are kept in `keep`, if that is given."""

    def __init__(self, data_dir, keep=None):
        self.folders = {
            "data": Path(data_dir),
            "trials": Path(data_dir).resolve().parent / "trials",
        }
        self.keep, self.fit_s = keep, {}
        self.frame, self.fitted = cache(self._frame), cache(self._fitted)

    def _frame(self, cell, word):
        folders = [self.folders[top] / name for top, name in (f.split("/") for f in FOLDERS[cell])]
        paths = (path for folder in folders for path in folder.iterdir())
        (path,) = (path for path in paths if word.lower() in f" {path.name.lower()}")
        return bench.read(path).frame()

    def recording(self, cell, kind, celsius):
        """`kind` is hppc, mixed or scored."""
        if cell == "a123":  # These files have no temperature column, so the chamber's is added.
            word = f"_{'N' if celsius < 0 else 'P'}{abs(celsius):02d}_s1"
            word = "DYN_50_P25" if celsius == 25 else word
            return self.frame(cell, word).assign(temperature_c=float(celsius))
        words = {"hppc": "5pulse", "mixed": "cycle", "scored": "US06"}
        tag = f" {str(celsius).replace('-', 'n')}degC_"
        if cell == "panasonic":
            return self.frame(cell, tag + words[kind])
        word = {"hppc": "HPPC", "mixed": "Mixed", "scored": "US06"}[kind]
        (path,) = (self.folders["trials"] / "lg-hg2").glob(f"{tag.strip()}*{word}*")
        return self.frame(cell, f" {path.name}")

    def slow_tests(self, cell):
        words = {"panasonic": ["C20"], "lg": ["C20"], "a123": ["OCV_P25_S1", "OCV_P25_S3"]}[cell]
        return {word: self.frame(cell, word) for word in words}

    def _fitted(self, cell, temperatures_c):
        kept = self.keep and self.keep / f"{cell} {temperatures_c}.json"
        if kept and kept.exists():
            return Cell.model_validate_json(kept.read_text(encoding="utf-8"))
        kinds = ("scored",) if cell == "a123" else ("hppc", "mixed")
        frames = {f"{k} {c}": self.recording(cell, k, c) for c in temperatures_c for k in kinds}
        frames = self.slow_tests(cell) | frames
        started_s = time.process_time()
        fitted = bench.fit(frames, cell=lithium_ratings(cell)).cell
        self.fit_s[cell, len(temperatures_c)] = time.process_time() - started_s
        if kept:
            draft = kept.with_suffix(f".{os.getpid()}")  # Another process may be reading.
            draft.write_text(fitted.model_dump_json(), encoding="utf-8")
            draft.replace(kept)
        return fitted

    def model_for(self, cell, celsius):
        if cell == "a123":
            return self.fitted(cell, tuple(c for c in (*TEMPERATURES_C[cell], -15) if c != celsius))
        return self.fitted(cell, TEMPERATURES_C[cell])

    def scores(self, cell, celsius, spec="joint", *, model=None, every_sign=True):
        """From full, and from under load at 75 %."""
        model, frame = (
            model or self.model_for(cell, celsius),
            self.recording(cell, "scored", celsius),
        )
        return [score(model, frame, spec, cut_at=at, every_sign=every_sign) for at in (None, 0.75)]


def score(cell, frame, spec="joint", *, cut_at=None, every_sign=True):
    capacity_ah = Circuit.from_cell(cell).full_charge_c / 3600
    truth = 1 + (frame["charge_ah"] - frame["charge_ah"].iloc[0]).to_numpy() / capacity_ah
    samples = frame[["time_s", "voltage_v", "current_a", "temperature_c"]].to_numpy().T
    faults = [(-0.2, -0.01), (-0.2, 0.01)]
    if cut_at:
        first = np.argmax((np.abs(samples[2]) > 0.2 * capacity_ah) & (truth <= cut_at))
        samples, truth = samples[:, first:], truth[first:]
        faults = [*faults, (0.2, -0.01), (0.2, 0.01)][:: 1 if every_sign else 3]
    time_s, voltage_v, current_a, temperature_c = samples
    scored, found = time_s >= time_s[0] + SCORED_AFTER_S, []
    for start_error, offset_c in faults:
        estimator = create_estimator(spec, cell, initial_soc=truth[0] + start_error)
        read_a = current_a + offset_c * capacity_ah
        soc, sigma, _ = estimator.process(time_s, voltage_v, read_a, temperature_c)
        error, reach = np.abs(soc - truth)[scored], 1.96 * sigma[scored]
        found.append([np.sqrt(np.mean(error**2)), np.mean(error <= reach), reach.mean()])
    rmse, coverage, half_width = 100 * np.array(found).T
    return Score(rmse.max(), coverage.min(), half_width.mean())


def open_loop_mv(cell, frame):
    """From full, above 15 % SoC."""
    circuit = Circuit.from_cell(cell)
    columns = frame[["time_s", "current_a", "temperature_c"]].to_numpy().T
    run = circuit.simulate(*columns, circuit.settled(1.0, hysteresis=1.0))
    return 1e3 * np.sqrt(np.mean((run.voltage_v - frame["voltage_v"])[run.soc > 0.15] ** 2))


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def described(scores):
    errors = " / ".join(f"{each.rmse:.2f}" for each in scores)
    return errors, f"{min(each.coverage for each in scores):.0f} %"


def print_summary(found):
    """`found` has the scores by cell and temperature."""
    nickel = {key: scores for key, scores in found.items() if key[0] != "a123"}
    lfp = [scores for key, scores in found.items() if key not in nickel]
    for name, scores in {
        "Panasonic and LG, 0 to 40 °C": [
            s for k, both in nickel.items() if k[1] >= 0 for s in both
        ],
        "The same, below 0 °C": [s for k, both in nickel.items() if k[1] < 0 for s in both],
        "LFP, from full": [full for full, _ in lfp],
        "LFP, from 75 %": [cut for _, cut in lfp],
    }.items():
        rmse, coverage, half_width = np.array(scores).T
        print(
            f"{name}: mean {rmse.mean():.2f}, worst {rmse.max():.2f}, "
            f"least coverage {coverage.min():.0f} %, half width {half_width.mean():.1f}"
        )


def print_trial(trial):
    row(
        "Cell",
        "°C",
        "Open loop, mV",
        "joint",
        "Covered",
        "Half width",
        *["ekf", "Covered"],
        "ukf",
        "Covered",
    )
    found = {}
    for cell, temperatures_c in TEMPERATURES_C.items():
        for celsius in temperatures_c:
            scores = found[cell, celsius] = trial.scores(cell, celsius)
            frame = trial.recording(cell, "scored", celsius)
            row(
                *(cell, celsius, f"{open_loop_mv(trial.model_for(cell, celsius), frame):.0f}"),
                *described(scores),
                f"{np.mean([each.half_width for each in scores]):.1f}",
                *(
                    text
                    for n in ("ekf", "ukf")
                    for text in described(trial.scores(cell, celsius, n))
                ),
            )
    print_summary(found)
    for cell in ("panasonic", "lg"):
        for celsius in (25, -20):
            scores = trial.scores(cell, celsius, model=trial.fitted(cell, (25,)))
            print(f"{cell} fitted at 25 °C alone, scored at {celsius} °C:", *described(scores))
    for cell in TEMPERATURES_C:
        charge_ah = next(iter(trial.slow_tests(cell).values()))["charge_ah"]
        slow_ah = (charge_ah.cummax() - charge_ah).max()
        fitted_ah = trial.model_for(cell, 35).model.full_charge_c / 3600
        print(f"{cell}: capacity {fitted_ah / slow_ah - 1:+.1%} from the slow discharge")
    for (cell, count), seconds in trial.fit_s.items():
        print(f"{cell}: {seconds:.0f} s to fit {count} temperature(s)")


def print_leave_one_out(trial, candidates=10):
    """Chooses among random settings on two cells, and scores the choice on the third."""
    lows, highs = np.log(list(SEARCHED.values())).T
    specs = [
        "joint" + "".join(f":{k}={v:.2g}" for k, v in zip(SEARCHED, values, strict=True))
        for values in np.exp(np.random.default_rng(0).uniform(lows, highs, (candidates, len(lows))))
    ]

    def mean_rmse(cell, spec):  # Long steps and fewer signs keep the search short.
        quick = f"{spec}:period_s={8 if cell == 'a123' else 4}"
        scores = [trial.scores(cell, c, quick, every_sign=False) for c in TEMPERATURES_C[cell]]
        return np.mean([each.rmse for both in scores for each in both])

    errors = {cell: np.array([mean_rmse(cell, spec) for spec in specs]) for cell in TEMPERATURES_C}
    found = {}
    for cell, temperatures_c in TEMPERATURES_C.items():
        chosen = specs[np.argmin(sum(each for other, each in errors.items() if other != cell))]
        print(f"Chosen without {cell}: {chosen}", flush=True)
        found |= {
            (cell, celsius): trial.scores(cell, celsius, chosen) for celsius in temperatures_c
        }
    print_summary(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("CELLBENCH_DATA", "../shared/data")
    parser.add_argument("--data", default=default, help="the folder that has `trials` beside it")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the fits for the next run")
    options = parser.parse_args()
    trial = Trial(options.data, options.keep)
    if missing := [str(folder) for folder in trial.folders.values() if not folder.is_dir()]:
        parser.error(f"{missing[0]} is not a folder; give --data or set CELLBENCH_DATA")
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    print_trial(trial)
    print("\nWith each cell left out of the choice of settings:")
    print_leave_one_out(trial)


if __name__ == "__main__":
    main()
