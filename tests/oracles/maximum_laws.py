"""What every result of `most_probable` must satisfy, by brute force."""

import numpy as np
from scipy.special import logsumexp

from oracles import brute_force


def log_masses(problem, variables):
    """The log-mass of each joint state of `variables`, with an axis for each in the order given."""
    joint = brute_force.log_joint(*problem).astype(float)
    kept = np.moveaxis(joint, variables, range(len(variables)))
    return logsumexp(kept.reshape(*kept.shape[: len(variables)], -1), axis=-1)


def broken_law(result, problem, variables=None):
    """The first law that the result breaks, or None. `problem` is `(cardinalities, factors, evidence)`."""
    variables = list(range(len(problem[0]))) if variables is None else variables
    masses = log_masses(problem, variables)
    best = masses.max()
    slack = 1e-13 * (1 + abs(best)) if np.isfinite(best) else 0
    if np.any(result.trace.certain_lower > best + slack) or np.any(result.trace.certain_upper < best - slack):
        return "the certain bounds hold the best mass at all times"
    if (result.assignment is None) != (result.lower == -np.inf):
        return "there is an assignment exactly when the lower bound is finite"
    if result.assignment is not None:
        if list(result.assignment) != variables:
            return "the assignment has the variables that were asked for"
        if masses[tuple(result.assignment.values())] < result.lower - slack:
            return "the assignment reaches the lower bound"
    if result.exact and result.width > 1e-7:
        return "an exact result has no width"
    return None
