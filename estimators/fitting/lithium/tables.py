"""Finds the tables by bounded linear least squares: OCV rising, nothing negative.

Weak priors keep the tables smooth and fill in where there are no data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular
from scipy.optimize import nnls

from estimators.fitting.lithium.response import Knots, split
from estimators.kernels.compiler import Floats

_LEAST_OCV_SLOPE = 0.004  # of the top voltage per unit of SoC, so that SoC follows from the OCV
_LEAST_R0_SHARE = 0.25  # of the jump at a step, which a fast RC pair could otherwise absorb
USUAL_RC_SHARE = 1.5  # of R0: what the RC pairs add under a sustained load
_HYSTERESIS_SHARE = 0.005  # of the top voltage: what is usual, 20 mV for one cell


@dataclass(frozen=True)
class TableSpace:
    """The table values as `floor + basis @ excess`, for any non-negative `excess`."""

    knots: Knots
    blocks: int
    expected_ocv_v: Floats
    resistance_ohm: float
    """The size of the cell's resistance, roughly."""
    top_v: float
    hysteresis: bool
    rested_full_v: float
    """The voltage of the rested cell at SoC 1; zero if no recording shows it."""
    resistance_hidden: bool
    """Whether the recordings leave the resistances to be guessed."""
    two_rates: bool
    """Whether steady currents of different sizes show their sum at each SoC all the same."""

    @cached_property
    def floor(self) -> Floats:
        points = self.knots.size
        soc = self.knots.ocv
        # The end slopes are carried on beyond the table, so they must never be flat.
        at_an_end = np.abs(soc - 0.5) > 0.48
        least_v = 0.3 * at_an_end * np.diff(self.expected_ocv_v, prepend=self.expected_ocv_v[:1])
        ocv_v = _LEAST_OCV_SLOPE * self.top_v * soc + np.cumsum(least_v)
        # Arrhenius' factor may overstate how far R0 changes in the other rows.
        at_reference = self.knots.temperatures_c == self.knots.reference_c
        least = np.repeat(np.where(at_reference, 1.0, 0.2), len(self.knots.table))
        r0_ohm = _LEAST_R0_SHARE * self.resistance_ohm * least
        return np.concatenate([ocv_v, r0_ohm, np.zeros(points * (self.blocks + 1))])

    @cached_property
    def basis(self) -> Floats:
        points, ocv_points = len(self.knots.table), len(self.knots.ocv)
        rises = np.tri(ocv_points)
        # The two OCV curves meet at the ends, so a rested full cell reads full.
        loop = np.eye(points)[:, 1:-1] if points > 1 else np.eye(1)
        loop = self._each_row(loop)
        resistances = np.eye(self.knots.size * (self.blocks + 1))
        return np.asarray(block_diag(rises, resistances, loop if self.hysteresis else loop[:, :0]))

    def guess(self) -> Floats:
        points = self.knots.size
        resistances_ohm = np.full(points * (self.blocks + 1), self.resistance_ohm / 2)
        return np.concatenate([self.expected_ocv_v, resistances_ohm, np.zeros(points)])

    def priors(self, previous: Floats) -> tuple[Floats, Floats]:
        """Rows and targets, in sigmas. They loosen where `previous` found the OCV steep."""
        ocv_rows, ocv_targets = self._ocv_priors(split(previous, self.knots)[0])
        # Towards empty, every cell's resistance and hysteresis grow several times over.
        latitude = 1 + 30 * np.exp(-self.knots.table / 0.06)
        cold = bool(self.knots.others_c)  # which bends the resistances and widens the hysteresis
        size_ohm = self.resistance_ohm * latitude
        size_v = _HYSTERESIS_SHARE * self.top_v * latitude ** (1 / 3)
        rows = block_diag(
            ocv_rows,
            *[self._smooth(size_ohm, 0.2 if cold or self.two_rates else 0.03, 2.0, 0.05)]
            * (self.blocks + 1),
            self._smooth(3 * size_v, 0.1, 1.5, 0.1) if cold else self._smooth(size_v, 0.3, 1.5, 1),
        )
        if self.blocks >= 3:
            rows = np.vstack([rows, self._diffusion_tail(0.3 * size_ohm)])
        targets = np.pad(ocv_targets, (0, len(rows) - len(ocv_targets)))
        if not self.resistance_hidden:
            return rows, targets
        usual_rows, usual_targets = self._usual_resistances(
            size_ohm * (0.5 if self.two_rates else 0.1)
        )
        return np.vstack([rows, usual_rows]), np.append(targets, usual_targets)

    def _usual_resistances(self, sigma_ohm: Floats) -> tuple[Floats, Floats]:
        """R0 is of the expected size, and the RC pairs share the rest equally."""
        points = self.knots.size
        shares = np.repeat([1.0, *[USUAL_RC_SHARE / max(self.blocks, 1)] * self.blocks], points)
        weights = 1 / (shares * np.resize(sigma_ohm, len(shares)))
        rows = np.pad(np.diag(weights), ((0, 0), (len(self.knots.ocv), points)))
        return rows, weights * shares * self.resistance_ohm

    def _diffusion_tail(self, sigma_ohm: Floats) -> Floats:
        """Diffusion outlasts any pulse, so the last RC pair is like the one before."""
        points = self.knots.size
        later = self._each_row(np.diag(1 / sigma_ohm))
        before = len(self.knots.ocv) + (self.blocks - 1) * points
        return np.pad(np.hstack([-later, later]), ((0, 0), (before, points)))

    def _ocv_priors(self, ocv_v: Floats) -> tuple[Floats, Floats]:
        """Each rise is like the expected curve's, and by much the same factor as its neighbour."""
        if self.knots.known_ocv:
            return np.zeros((0, len(ocv_v))), np.zeros(0)
        expected_v = np.diff(self.expected_ocv_v + _LEAST_OCV_SLOPE * self.top_v * self.knots.ocv)
        factors = np.diff(np.eye(len(ocv_v)), axis=0) / expected_v[:, None]
        size = np.maximum(factors @ ocv_v, 1.0)
        bends = np.diff(factors, axis=0) / (2 * np.maximum(size[1:], size[:-1]))[:, None]
        full = np.eye(len(ocv_v))[-1] * (self.rested_full_v > 0) / (1e-4 * self.top_v)
        rows = np.vstack([full, factors / (8 * size)[:, None], bends])
        targets = [[full[-1] * self.rested_full_v], 1 / (8 * size), np.zeros(len(bends))]
        return rows, np.concatenate(targets)

    def _smooth(self, usual: Floats, step: float, size: float, twist: float) -> Floats:
        """A table is of the `usual` size and changes little from point to point.

        Its rows may differ freely in level, but only by `twist` in shape. All scale `usual`.
        """
        levels = np.diag(1 / usual)
        steps = np.diff(np.eye(len(usual)), axis=0) / usual[1:, None]
        warming = np.diff(np.eye(len(self.knots.temperatures_c)), axis=0)
        at_reference = self.knots.temperatures_c == self.knots.reference_c
        within = np.vstack([self._each_row(steps / step), np.kron(at_reference, levels / size)])
        return np.vstack([within, np.kron(warming, np.vstack([levels, steps / twist]))])

    def _each_row(self, matrix: Floats) -> Floats:
        return np.asarray(np.kron(np.eye(len(self.knots.temperatures_c)), matrix), dtype=float)


class TableSolution:
    """The best tables for one weighted design matrix, priors included."""

    def __init__(self, space: TableSpace, rows: Floats, targets: Floats) -> None:
        self.rows, self._basis = rows, space.basis
        gram = self._basis.T @ (rows.T @ rows) @ self._basis
        self._scale = 1 / np.sqrt(np.diag(gram))
        self._gram = gram * np.outer(self._scale, self._scale) + 1e-13 * np.eye(len(gram))
        pull = self._scale * (self._basis.T @ (rows.T @ (targets - rows @ space.floor)))
        lower = np.linalg.cholesky(self._gram)
        excess = nnls(lower.T, solve_triangular(lower, pull, lower=True), maxiter=30 * len(pull))[0]
        self._free = excess > 0
        self.values: Floats = space.floor + self._basis @ (self._scale * excess)
        self.residuals: Floats = rows @ self.values - targets

    def unexplained(self, changes: Floats) -> Floats:
        """The part of changes to the residuals that refitting the tables cannot remove.

        This is Kaufman's Jacobian for variable projection.
        """
        basis = (self._basis * self._scale)[:, self._free]
        if not basis.size:
            return changes
        factor = cho_factor(self._gram[np.ix_(self._free, self._free)])
        followed = basis @ cho_solve(factor, basis.T @ (self.rows.T @ changes))
        return np.asarray(changes - self.rows @ followed)
