"""Simulated visits for the multi-state benchmarks. It shares no code with the package."""

import numpy as np

# The moves of msm's heart transplant example, with states from 1 and death as 4, and rates near its fit.
MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
RATES = np.array([0.13, 0.04, 0.23, 0.34, 0.1, 0.13, 0.3])


def effects(covariates):
    """A row for each covariate."""
    return 0.3 * np.sin(1 + np.arange(covariates * len(MOVES))).reshape(covariates, len(MOVES))


def simulate(subjects, covariates, random, visits=8, change=None):
    """A table as a dict of columns. Visits are about a year apart, and times of death are exact.

    `change` is a time and the factor by which all rates change then.
    """
    sources, targets = np.transpose(MOVES)
    values = random.standard_normal((subjects, covariates))
    own = RATES * np.exp(values @ effects(covariates))
    when, factor = change or (np.inf, 1.0)
    now, states = np.zeros(subjects), np.ones(subjects, int)
    rows = [(np.arange(subjects), now.copy(), states.copy())]
    for _ in range(visits - 1):
        due, alive = now + random.uniform(0.5, 1.5, subjects), np.flatnonzero(states < 4)
        moving = alive
        while len(moving):
            late = now[moving] >= when
            rates = own[moving] * (sources == states[moving, None]) * np.where(late, factor, 1)[:, None]
            waits = random.exponential(size=rates.shape) / np.maximum(rates, 1e-300)
            stop, jump = (
                np.where(late, due[moving], np.minimum(due[moving], when)),
                now[moving] + waits.min(axis=1),
            )
            now[moving] = np.minimum(jump, stop)
            states[moving] = np.where(jump < stop, targets[waits.argmin(axis=1)], states[moving])
            moving = moving[(now[moving] < due[moving]) & (states[moving] < 4)]
        rows.append((alive, now[alive], states[alive]))
    ids, years, seen = map(np.concatenate, zip(*rows, strict=True))
    return {"id": ids, "years": years, "state": seen} | {
        f"x{at}": values[ids, at] for at in range(covariates)
    }
