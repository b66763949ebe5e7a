"""ln Z on every model of index.csv: containment, widths, time to the first bound, time and memory kept.

Exits with status 1 if a run crashed, gave NaN or had a certain bound fail.
"""

import statistics
import sys

import numpy as np

import _corpus
import _harness
from boundwise import _options

NARROW = 0.1
QUICK_MODELS = ["pedigree33", "BN_30", "BN_70", "pdb1bgc", "pdb1etm", "Grids_15", "Promedus_11", "log-2.cnf"]


def first_bound_row(name, runs, row):
    """When the traces reached this row. Rows 0 and 1 are from the tables' extremes, around presolve."""
    times = [1000 * outcome["trace"]["seconds"][: row + 1][-1] for _, outcome in runs]
    return [f"{name}, median and worst", f"{statistics.median(times):.1f} ms, {max(times):.0f} ms"]


def fault(entry, outcome):
    if "error" in outcome:
        return outcome["error"]
    trace = outcome["trace"]
    if np.isnan([outcome["lower"], outcome["upper"], outcome["estimate"]]).any():
        return "NaN"
    if np.isnan(list(trace.values())).any():
        return "NaN in the trace"
    history = [*zip(trace["certain_lower"], trace["certain_upper"], strict=True), outcome["certain"]]
    failed = next((bounds for bounds in history if not entry.contains(*bounds)), None)
    return failed and f"the certain bounds {list(failed)} miss {entry.ln_z}"


def suite_row(name, outcomes):
    widths = [outcome["width"] for outcome in outcomes]
    counts = [sum(outcome["exact"] for outcome in outcomes), sum(width <= NARROW for width in widths)]
    seconds = statistics.median(outcome["wall"] for outcome in outcomes)
    return [name, len(outcomes), *counts, f"{statistics.median(widths):.2g}", f"{seconds:.2g}"]


def checks(args, runs, faults):
    known = [(entry, outcome) for entry, outcome in runs if entry.ln_z is not None]
    missed = [
        entry.name for entry, outcome in known if not entry.contains(outcome["lower"], outcome["upper"])
    ]
    slowest, slow = max(runs, key=lambda run: run[1]["wall"])
    largest, large = max(runs, key=lambda run: run[1]["peak"])
    late = sum(outcome["wall"] > args.time + max(0.2, 0.1 * args.time) for _, outcome in runs)
    over = sum(outcome["peak"] > _options.memory_bytes(args.memory) for _, outcome in runs)
    rows = [
        ["Crashes, NaN, or certain bounds that miss a known ln Z", len(faults)],
        [f"Intervals that miss, of {len(known)} with known ln Z", " ".join([str(len(missed)), *missed])],
        ["Runs more than 10% and 0.2 s over time", late],
        ["Longest run", f"{slow['wall']:.2f} s ({slowest.name})"],
        ["Runs over the memory budget", over],
        ["Most memory, beyond interpreter and model", f"{large['peak'] / 1e6:.0f} MB ({largest.name})"],
        first_bound_row("First certain bounds", runs, 0),
        first_bound_row("First mini-bucket bound or exact answer", runs, 2),
    ]
    return _harness.table(["Check", "Result"], rows)


def plot(args, runs):
    """How many models have a narrow interval by each time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.2), layout="constrained")
    ax = figure.add_subplot(xscale="log", xlabel="seconds", ylabel="models", ylim=(0, len(runs)))
    times = np.geomspace(1e-3, args.time, 200)
    for width in (1.0, NARROW, 0.01):
        reached = []
        for _, outcome in runs:
            trace = {name: np.array(column) for name, column in outcome["trace"].items()}
            reached.append(trace["seconds"][trace["upper"] <= trace["lower"] + width].min(initial=np.inf))
        ax.plot(times, np.searchsorted(np.sort(reached), times), label=f"width at most {width:g}")
    ax.legend(frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path := _harness.result_path(args, ".png"), dpi=100)
    return f"![Models with a narrow interval, over time](images/{path.name})"


def main():
    parser = _corpus.parser(__doc__, seconds=10.0)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--no-presolve", action="store_true")
    args = parser.parse_args()
    entries = _corpus.select(args, quick_models=QUICK_MODELS)
    options = {"method": args.method, "presolve": not args.no_presolve}
    runs = list(zip(entries, _corpus.solve_all(args, [(entry, options) for entry in entries]), strict=True))
    faults = [f"- {entry.name}: {why}" for entry, outcome in runs if (why := fault(entry, outcome))]
    runs = [(entry, outcome) for entry, outcome in runs if "error" not in outcome]
    if not runs:
        sys.exit("\n".join(faults))
    suites = sorted({entry.suite for entry, _ in runs})
    rows = [
        suite_row(suite, [outcome for entry, outcome in runs if entry.suite == suite]) for suite in suites
    ]
    rows.append(suite_row("all", [outcome for _, outcome in runs]))
    wide = sorted((outcome["width"], entry.name) for entry, outcome in runs if outcome["width"] > NARROW)
    _harness.publish(
        args,
        f"Each run has {_corpus.settings(args)}, and stops early at width 0.01.",
        _harness.table(
            ["Suite", "Models", "Exact", f"Width ≤ {NARROW}", "Median width", "Median seconds"], rows
        ),
        plot(args, runs),
        checks(args, runs, faults),
        "\n".join(faults),
        wide and f"Wider than {NARROW}: " + ", ".join(f"{name} {width:.3g}" for width, name in wide) + ".",
    )
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
