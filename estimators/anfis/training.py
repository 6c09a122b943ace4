"""Hybrid training: least squares for the consequents, gradient descent for the memberships."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.anfis.network import KNOTS, Network, evaluate
from estimators.errors import ModelError, unknown
from estimators.kernels.compiler import Floats
from estimators.settings import Shape

_MOST_EXAMPLES = 2000  # far more than the few dozen parameters need
_RIDGE = 1e-7  # pulls a rule with no examples towards the overall linear fit
_LEAST_WIDTH = 0.02
_NUDGE = 1e-5


def train(
    voltage_v: ArrayLike,
    current_a: ArrayLike,
    internal_v: ArrayLike,
    *,
    shape: Shape = "triangular",
    memberships: int = 3,
    epochs: int = 20,
) -> Network:
    """Fit a network to examples. The same examples always give the same network."""
    if shape not in KNOTS:
        raise unknown("membership shape", shape, KNOTS)
    if memberships < 2:
        raise ModelError(f"ANFIS needs at least 2 memberships for each input, not {memberships}.")
    examples = np.column_stack((voltage_v, current_a, internal_v)).astype(float)
    examples = examples[np.isfinite(examples).all(axis=1)]
    if len(examples) < 3 * memberships**2:
        raise ModelError(
            f"ANFIS needs at least {3 * memberships**2} samples to train on, and has "
            f"{len(examples)}. Use a longer recording or fewer memberships."
        )
    low, high = examples[:, :2].min(axis=0), examples[:, :2].max(axis=0)
    if (high <= low).any():
        raise ModelError("ANFIS cannot learn from a constant voltage or current. Vary both.")
    chosen = np.random.default_rng(0).permutation(len(examples))[:_MOST_EXAMPLES]
    inputs = np.ascontiguousarray((examples[chosen, :2] - low) / (high - low))
    targets = (examples[chosen, 2] - low[0]) / (high[0] - low[0])

    premises = _even_premises(shape, memberships)
    consequents, error = _least_squares(premises, inputs, targets)
    stride = 0.02
    for _ in range(epochs):
        gradient = _gradient(premises, consequents, inputs, targets, error)
        trial = _valid(premises - stride * gradient / (np.linalg.norm(gradient) + 1e-300), shape)
        trial_consequents, trial_error = _least_squares(trial, inputs, targets)
        if trial_error < error:
            premises, consequents, error = trial, trial_consequents, trial_error
            stride *= 1.2
        else:
            stride /= 2
    return Network(
        shape=shape,
        voltage_range_v=(low[0], high[0]),
        current_range_a=(low[1], high[1]),
        premises=premises.tolist(),
        consequents=consequents.tolist(),
        training_rmse_v=float(np.sqrt(error) * (high[0] - low[0])),
    )


def _even_premises(shape: Shape, count: int) -> Floats:
    """Memberships spread evenly over 0..1, each crossing its neighbour at one half."""
    centres, spacing = np.linspace(0, 1, count)[:, np.newaxis], 1 / (count - 1)
    if shape == "gaussian":
        knots = np.hstack((centres, np.full_like(centres, spacing / 2.355)))
    else:
        offsets = (-1, 0, 1) if shape == "triangular" else (-0.8, -0.2, 0.2, 0.8)
        knots = centres + spacing * np.array(offsets)
    return np.array([knots, knots])


def _valid(premises: Floats, shape: Shape) -> Floats:
    for knot in range(1, premises.shape[2]):
        least = _LEAST_WIDTH + (0 if shape == "gaussian" else premises[..., knot - 1])
        premises[..., knot] = np.maximum(premises[..., knot], least)
    return premises


def _mean_square(premises: Floats, consequents: Floats, inputs: Floats, targets: Floats) -> float:
    return float(np.mean((evaluate(premises, consequents, inputs)[0] - targets) ** 2))


def _least_squares(premises: Floats, inputs: Floats, targets: Floats) -> tuple[Floats, float]:
    """The best consequents for these premises (Nurdiansyah et al., eq. 13), and their MSE."""
    count = premises.shape[1]
    grades = evaluate(premises, np.zeros((count, count, 3)), inputs)[1]
    terms = np.column_stack((inputs, np.ones(len(inputs))))
    plane = np.linalg.lstsq(terms, targets)[0]
    design = np.einsum("nv,ni,nt->nvit", grades[:, 0], grades[:, 1], terms).reshape(len(terms), -1)
    # einsum adds in one order, where BLAS would round differently with each number of threads.
    normal = np.einsum("na,nb->ab", design, design) + _RIDGE * len(terms) * np.eye(design.shape[1])
    residuals = targets - (terms * plane).sum(axis=1)
    departures = np.linalg.solve(normal, np.einsum("na,n->a", design, residuals))
    consequents = plane + departures.reshape(count, count, 3)
    return consequents, _mean_square(premises, consequents, inputs, targets)


def _gradient(
    premises: Floats, consequents: Floats, inputs: Floats, targets: Floats, error: float
) -> Floats:
    gradient = np.empty_like(premises)
    for index in np.ndindex(premises.shape):
        nudged = premises.copy()
        nudged[index] += _NUDGE
        gradient[index] = (_mean_square(nudged, consequents, inputs, targets) - error) / _NUDGE
    return gradient
