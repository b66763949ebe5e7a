"""Updates on grids, beside the update of the flattened grid and a localised ES-MDA.

The truth is one more draw of the prior. It is known at 12 wells, and read with noise of sd 1.5 in every cell.
ES-MDA gets the Gaussian fields that the classes were cut from, and the best of three tapers for each problem.
"""

import gzip
import sys
import time
from functools import partial

import numpy as np

import _es_mda
import _harness
from boundwise import ensemble as en

sys.path.insert(0, str(_harness.ROOT / "tests"))
from oracles import grid_fields

MEMBERS, WELLS, SD, WELL_SD, WINDOW = 100, 12, 1.5, 0.1, 50
# Each has its shape, the smoothing along each axis, the classes, and whether all cells are read.
FIELDS = {
    "50 x 50": ((50, 50), (3, 3), 2, True),
    "50 x 50, wells only": ((50, 50), (3, 3), 2, False),
    "50 x 50, 3 classes": ((50, 50), (3, 3), 3, True),
    "8 x 20 x 20": ((8, 20, 20), (1.5, 2, 2), 2, True),
}
# In units of the smoothing.
TAPERS = (2, 3, 4.5)


def observe(rng, truth, classes, dense):
    known = grid_fields.wells(rng, truth, WELLS)
    readings = truth + rng.normal(0, SD, truth.shape) if dense else np.full(truth.shape, np.nan)
    return known, readings, en.gaussian(readings, range(classes), SD) + en.hard(known, classes)


def updates(members, logs, seed):
    on_grid = partial(en.update, members, logs, grid=members.shape[1:], seed=seed)
    flat = partial(en.update, members.reshape(len(members), -1), logs.reshape(-1, logs.shape[-1]), seed=seed)
    return {
        "none": lambda: members,
        "`grid=`": on_grid,
        '`grid=`, `method="independent"`': partial(on_grid, method="independent"),
        "flattened": lambda: flat().reshape(members.shape),
    }


def timed(update):
    start = time.process_time()
    return update(), time.process_time() - start


def field_rows(name, seeds):
    shape, sigma, classes, dense = FIELDS[name]
    figures = {}
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        fields = grid_fields.smooth_noise(rng, MEMBERS + 1, shape, sigma)
        to_classes = partial(grid_fields.cut, classes=classes)
        truth, members = to_classes(fields[0]), to_classes(fields[1:])
        known, readings, logs = observe(rng, truth, classes, dense)
        methods = updates(members, logs, seed)
        data = np.where(known < 0, readings, known), np.where(known < 0, SD, WELL_SD)
        for taper in TAPERS:
            methods[taper] = partial(
                _es_mda.update, fields[1:], to_classes, *data, np.multiply(taper, sigma), rng
            )
        for method, update in methods.items():
            after, seconds = timed(update)
            moved = grid_fields.shares(after, classes) - grid_fields.shares(members, classes)
            figures.setdefault(method, []).append(
                [
                    grid_fields.brier(after, truth, classes),
                    grid_fields.bodies(after),
                    grid_fields.skipped_contacts(after),
                    (after != members).mean(),
                    abs(moved).sum(axis=-1).mean() / 2,
                    seconds,
                    *grid_fields.agreement_with_wells(after, known).mean(axis=1),
                ]
            )
    means = {method: np.mean(rows, axis=0) for method, rows in figures.items()}
    means["ES-MDA"] = min((means.pop(taper) for taper in TAPERS), key=lambda row: row[0])
    for method, (brier, bodies, skipped, changed, least, seconds, *agreement) in means.items():
        yield [
            name if method == "none" else "",
            method,
            f"{brier:.3f}",
            f"{bodies:.1f}",
            ", ".join(f"{share:.0%}" for share in agreement),
            f"{skipped:.2%}" if classes > 2 else "",
            f"{changed:.1%} ({least:.1%})",
            f"{seconds:.2f}",
        ]


def channel_rows(image, dense, seeds):
    figures = {}
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        corners = rng.integers(len(image) - WINDOW + 1, size=(MEMBERS + 1, 2))
        truth, *members = (image[y : y + WINDOW, x : x + WINDOW] for y, x in corners)
        for method, update in updates(np.array(members), observe(rng, truth, 2, dense)[2], seed).items():
            after = update()
            figures.setdefault(method, []).append(
                [grid_fields.brier(after, truth, 2), grid_fields.bodies(after), grid_fields.crossing(after)]
            )
    for method, rows in figures.items():
        brier, bodies, crossed = np.mean(rows, axis=0)
        name = ("wells and readings" if dense else "wells only") if method == "none" else ""
        yield [
            name,
            method,
            f"{brier:.3f}",
            f"{bodies:.1f}",
            f"{crossed:.0%}",
            f"{np.min(rows, axis=0)[2]:.0%}",
        ]


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--resume", action="store_true", help="keep what an earlier run measured")
    # CPU seconds are those of the whole process, so one problem runs at a time.
    parser.set_defaults(jobs=1)
    args = parser.parse_args()
    seeds = 1 if args.quick else 3
    header = [
        "Field",
        "Update",
        "Brier score",
        "Bodies",
        "Beside wells",
        "Contacts 0-2",
        "Changed (least)",
        "CPU seconds",
    ]
    names = list(FIELDS)[: 2 if args.quick else None]
    parts = _harness.measure_all(args, lambda name: list(field_rows(name, seeds)), names)
    fields = _harness.table(header, [row for part in parts for row in part])
    with gzip.open(args.data / "facies" / "strebelle.gslib.gz") as file:
        image = np.loadtxt(file, skiprows=3).astype(np.int8).reshape(250, 250)
    header = [
        "Channels, observed by",
        "Update",
        "Brier score",
        "Bodies",
        "Crossed by a channel",
        "In the worst seed",
    ]
    channels = _harness.table(
        header, [row for dense in (True, False) for row in channel_rows(image, dense, 2 * seeds)]
    )
    _harness.publish(
        args, fields, channels, f"Means of {seeds} seeds for the fields, and of {2 * seeds} for the channels."
    )


if __name__ == "__main__":
    main()
