"""The effect coefficients under limits or non-compliance, where least squares is biased.

They make the untreated outcomes orthogonal to z * W, given the rest of the regression. Without
limits that is two-stage least squares. With them the equations are piecewise linear.
"""

import numpy as np

from hetfrt._core.experiment import Experiment
from hetfrt._core.linalg import orthonormalize, to_coefficients

_MOST_STEPS, _MOST_HALVINGS = 200, 30
#: A direction in which the equations keep less than this share of their slope is unidentified.
_FLAT = 1e-9

NO_COMPLIERS = (
    "The effect model cannot be estimated among compliers: in some subgroup, assignment does not "
    "change the treatment received. Simplify the effect model."
)


class Unsolved(ValueError):
    """No coefficients solve the equations. A sharp null hypothesis can still be tested."""


def solve_moments(experiment: Experiment, instruments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and each unit's influence on them. ``instruments`` are orthonormal."""
    effect_model, exposure = experiment.effect_model, experiment.exposure
    basis = orthonormalize(effect_model)[0]
    back = to_coefficients(basis, effect_model)
    full = instruments @ (experiment.assignment * basis).T

    def influence(moving: np.ndarray) -> np.ndarray | None:
        slope = instruments @ (moving * basis).T
        if np.linalg.svd(np.linalg.solve(full, slope), compute_uv=False)[-1] < _FLAT:
            return None
        return back @ np.linalg.solve(slope, instruments)

    def at(params: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        values, free = (rows[0] for rows in experiment.untreated(params[None]))
        return values, free, float(np.linalg.norm(instruments @ values))

    linear = influence(exposure)
    if linear is None:
        raise ValueError(NO_COMPLIERS)
    params = linear @ experiment.centred
    ceiling = experiment.study.limit("ceiling", np.inf) - experiment.outcome.mean()
    for _ in range(_MOST_STEPS):
        values, free, distance = at(params)
        counted = influence(exposure * free)
        if distance <= experiment.tolerance + experiment.resolution * experiment.size**0.5:
            if counted is None:
                break
            return params, counted
        # A clipped unit moves with the effect only where the edge does. Newton's step uses that;
        # the other two, which are right on average, can cross a stretch where it fails.
        gains = params @ effect_model
        at_ceiling = values + np.maximum(gains, 0) >= ceiling - experiment.tolerance
        exact = influence(np.where(free, exposure, at_ceiling == (gains > 0)))
        steps = [matrix @ values for matrix in (exact, counted, linear) if matrix is not None]
        tries = (params + step / 2**halved for halved in range(_MOST_HALVINGS) for step in steps)
        better = next((tried for tried in tries if at(tried)[2] < distance), None)
        if better is None:
            break
        params = better
    raise Unsolved(
        "The limits leave nothing to compare: too many outcomes are at a limit for any latent "
        "effect to match the arms, overall or in a subgroup of the effect model. Use a smaller "
        "effect model, or test a stated effect with method='known'."
    )
