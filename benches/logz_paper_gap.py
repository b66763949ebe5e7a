"""Why dynamic importance sampling gains less here than in its paper, on models of the paper's Figure 3.

The figure is the area between the bounds over time, for DIS 10 over that for plain sampling. It is given
for the whole run, and then counted from each run's first samples, so that the heuristic's time is left out.
"""

import numpy as np

import _corpus
import _harness

# Each with about the largest i-bound whose mini-buckets fit in 1 GB.
IBOUNDS = {"pedigree33": 17, "pedigree37": 13, "pdb1co6": 3, "pdb1bgc": 3, "BN_30": 16}
SETTING = {"presolve": False, "interval": "bernstein", "tolerance": 0}
SHARES = (1 / 16, 1 / 4, 1)


def curve(run, lowest, highest):
    """The times and the widths of a run within these bounds, and the row of its first samples."""
    trace = {name: np.array(values) for name, values in run["trace"].items()}
    widths = np.clip(trace["upper"], lowest, highest) - np.clip(trace["lower"], lowest, highest)
    return trace["seconds"], widths, int(np.argmax(trace["lower"] > trace["certain_lower"]))


def area(times, widths, end):
    return float(np.diff(np.minimum([*times, end], end)) @ widths)


def row(name, plain, dynamic):
    start = next(filter(np.isfinite, plain["trace"]["certain_lower"]), -np.inf), plain["certain"][1]
    curves = [curve(run, *start) for run in (plain, dynamic)]
    whole = [area(times, widths, plain["seconds"]) for times, widths, _ in curves]
    later = [(times[first:] - times[first], widths[first:]) for times, widths, first in curves]
    span = min(times[-1] for times, _ in later)
    ratios = [area(*later[1], share * span) / area(*later[0], share * span) for share in SHARES]
    return [
        name,
        f"{start[1] - dynamic['estimate']:.2f}",
        f"{start[1] - dynamic['certain'][1]:.2f}",
        f"{1 - area(*later[0], later[0][0][-1]) / whole[0]:.1%}",
        *(f"{ratio:.2f}" for ratio in (whole[1] / whole[0], *ratios)),
    ]


def main():
    args = _corpus.parser(__doc__, seconds=120.0, threads=1).parse_args()
    args.only = args.only or (None if args.quick else list(IBOUNDS))
    entries = _corpus.select(args, quick_models=["BN_30"], quick_seconds=3.0)
    runs = [
        (entry, SETTING | {"method": method, "ibound": IBOUNDS.get(entry.name)})
        for entry in entries
        for method in ("sampling", "dis")
    ]
    outcomes = _corpus.solve_all(args, runs)
    header = ["Model", "Heuristic's gap", "Won by search", "Area before the first sample", "Whole run"]
    header += ["After it: 1/16 of the time", "1/4", "all"]
    rows = [row(entry.name, *outcomes[2 * index : 2 * index + 2]) for index, entry in enumerate(entries)]
    _harness.publish(args, f"Each run has {_corpus.settings(args)}.", _harness.table(header, rows))


if __name__ == "__main__":
    main()
