"""Loops over a vector, where numpy's expressions would allocate."""

from estimators.kernels.compiler import Floats, inlined


@inlined
def copy_into(target: Floats, source: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def clear(target: Floats) -> None:
    for index in range(len(target)):
        target[index] = 0.0


@inlined
def add_scaled(target: Floats, source: Floats, scale: float) -> None:
    if scale:  # many entries of a gradient or a Jacobian are zero
        for index in range(len(target)):
            target[index] += scale * source[index]


@inlined
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total
