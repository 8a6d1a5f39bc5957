"""Vector operations that the projections are built from."""

import numpy as np

from hetfrt._kernels.jit import kernel

#: Variables start at length 1 or less; one that projection leaves shorter than this is redundant.
_REDUNDANT = 1e-9


@kernel(vectorized=True, inner=True)
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel(vectorized=True, inner=True)
def subtract(target: np.ndarray, multiple: float, vector: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] -= multiple * vector[i]


@kernel(vectorized=True, inner=True)
def rescale(target: np.ndarray, multiple: float, vector: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = multiple * vector[i]


@kernel(vectorized=True, inner=True)
def mask(target: np.ndarray, vector: np.ndarray, assignment: np.ndarray, arm: int) -> None:
    """Copy the vector for the units of one arm, with zero for the others."""
    for i in range(len(target)):
        target[i] = vector[i] * (assignment[i] == arm)


@kernel(vectorized=True, inner=True)
def sweep(target: np.ndarray, basis: np.ndarray) -> None:
    """Remove the target's projection on orthonormal rows, four at a time to spare memory."""
    whole = len(basis) - len(basis) % 4
    for j in range(0, whole, 4):
        first, second, third, fourth = basis[j], basis[j + 1], basis[j + 2], basis[j + 3]
        a = b = c = d = 0.0
        for i in range(len(target)):
            a += target[i] * first[i]
            b += target[i] * second[i]
            c += target[i] * third[i]
            d += target[i] * fourth[i]
        for i in range(len(target)):
            target[i] -= a * first[i] + b * second[i] + c * third[i] + d * fourth[i]
    for j in range(whole, len(basis)):
        subtract(target, dot(target, basis[j]), basis[j])


@kernel(inner=True)
def demean(variables: np.ndarray, groups: np.ndarray, sizes: np.ndarray, sums: np.ndarray) -> None:
    """Subtract each group's mean from each variable. ``sums`` is scratch, by variable and group."""
    for j in range(len(variables)):
        for group in range(len(sizes)):
            sums[j, group] = 0.0
    # With the variables innermost, an addition need not wait for the last one to the same sum.
    for i in range(len(groups)):
        group = np.uint64(groups[i])
        for j in range(len(variables)):
            sums[j, group] += variables[j, i]
    for j in range(len(variables)):
        variable, means = variables[j], sums[j]
        for group in range(len(sizes)):
            means[group] /= sizes[group]
        for i in range(len(groups)):
            variable[i] -= means[np.uint64(groups[i])]


@kernel(inner=True)
def project_within(
    target: np.ndarray, direction: np.ndarray, groups: np.ndarray, slopes: np.ndarray
) -> None:
    """Regress the target on one direction in each group, and keep the residual.

    ``slopes`` has two rows. Its first returns the slopes; zero where the direction vanishes.
    """
    for group in range(slopes.shape[1]):
        slopes[0, group] = slopes[1, group] = 0.0
    for i in range(len(target)):
        group = np.uint64(groups[i])
        slopes[0, group] += direction[i] * target[i]
        slopes[1, group] += direction[i] * direction[i]
    for group in range(slopes.shape[1]):
        usable = slopes[1, group] > _REDUNDANT
        slopes[0, group] = slopes[0, group] / slopes[1, group] if usable else 0.0
    for i in range(len(target)):
        target[i] -= slopes[0, np.uint64(groups[i])] * direction[i]


@kernel(inner=True)
def orthonormalize(variables: np.ndarray, fixed: np.ndarray, carried: np.ndarray) -> None:
    """Gram-Schmidt in place, against ``fixed`` first. A redundant variable becomes zero.

    ``carried`` (which may be empty) takes the same steps among its own rows, so a fit on the new
    variables can be expressed in terms of what the old ones were made from.
    """
    for j in range(len(variables)):
        variable = variables[j]
        length = dot(variable, variable) ** 0.5
        for _ in range(2):
            sweep(variable, fixed)
            for other in range(j):
                overlap = dot(variable, variables[other])
                subtract(variable, overlap, variables[other])
                if len(carried):
                    subtract(carried[j], overlap, carried[other])
            before, length = length, dot(variable, variable) ** 0.5
            # Only a variable that lost most of its length needs the second pass.
            if length > 0.01 * before:
                break
        factor = 1 / length if length > _REDUNDANT else 0.0
        for i in range(len(variable)):
            variable[i] *= factor
        if len(carried) and factor:
            for i in range(len(variable)):
                carried[j, i] *= factor
