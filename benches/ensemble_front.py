"""A filter on a grid: a front moves across a map for 20 cycles, and is read with noise of sd 1.5.

A calibrated ensemble is as wrong as it says: its variance equals its squared error, and a class that it
gives 30% comes true 30% of the time.
"""

import itertools
import sys

import numpy as np

import _harness
from boundwise import ensemble as en

sys.path.insert(0, str(_harness.ROOT / "tests"))
from oracles import grid_fields

SHAPE, MEMBERS, CYCLES, SD = (40, 40), 50, 20, 1.5
EDGES = [0.1, 0.3, 0.5, 0.7, 0.9]


def filters(start, logs, seed):
    def flat_forecast(members, rng):
        return grid_fields.advance_front(members.reshape(start.shape), rng).reshape(members.shape)

    flat = start.reshape(MEMBERS, -1), flat_forecast, logs.reshape(CYCLES, -1, 2)
    return {
        "none": en.run_filter(start, grid_fields.advance_front, 0 * logs, grid=SHAPE, seed=seed),
        "`grid=`": en.run_filter(start, grid_fields.advance_front, logs, grid=SHAPE, seed=seed),
        "flattened": en.run_filter(*flat, seed=seed),
    }


def rows(name, share_read, seeds):
    truths, probabilities = [], {}
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        start = np.zeros((MEMBERS, *SHAPE), bool)
        start[..., :2] = True
        history = [start[0]]
        for _ in range(CYCLES):
            history.append(grid_fields.advance_front(history[-1], rng))
        truths.append(truth := np.array(history[1:]))
        readings = np.where(
            rng.random(truth.shape) < share_read, truth + rng.normal(0, SD, truth.shape), np.nan
        )
        for method, result in filters(start, en.gaussian(readings, [0, 1], SD), seed).items():
            probabilities.setdefault(method, []).append(result.probabilities[..., 1].reshape(truth.shape))
    truth = np.array(truths)
    for method, found in probabilities.items():
        found = np.array(found)
        errors, variances = np.square(found - truth), found * (1 - found) * (MEMBERS + 1) / (MEMBERS - 1)
        bins = np.digitize(found, EDGES)
        yield [
            name if method == "none" else "",
            method,
            f"{2 * errors.mean():.4f}",
            f"{variances.mean() / errors.mean():.2f}",
            f"{variances[:, -5:].mean() / errors[:, -5:].mean():.2f}",
            f"{(errors == 1).mean():.2%}",
            *(f"{truth[bins == at].mean():.0%}" for at in range(1, len(EDGES))),
        ]


def main():
    args = _harness.parser(__doc__).parse_args()
    seeds = 1 if args.quick else 3
    header = [
        "Cells read",
        "Update",
        "Brier score",
        "Variance / error",
        "In the last 5 cycles",
        "All members wrong",
    ]
    header += [f"True at {low:.0%} to {high:.0%}" for low, high in itertools.pairwise(EDGES)]
    table = _harness.table(header, [*rows("all", 1, seeds), *rows("one in ten", 0.1, seeds)])
    _harness.publish(
        args, table, f"{MEMBERS} members on {SHAPE[0]} x {SHAPE[1]} cells, pooled over {seeds} seeds."
    )


if __name__ == "__main__":
    main()
