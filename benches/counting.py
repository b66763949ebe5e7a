"""Formulas of the 2022 Model Counting Competition beside Ganak, and the hard models that are clauses.

Both counters get one thread, and their times leave out reading the file. Ganak runs in a process of its own,
which is ended at the time limit.
"""

import csv
import gzip
import importlib.util
import json
import math
import signal
import statistics
import subprocess
import sys
import time

import _harness

WIDTH = 0.1
# The published answers are good to this.
SLACK = 1e-3


def count_with_ganak(path, seconds):
    import pyganak

    clauses, weights, variables = [], {}, 0
    with gzip.open(path, "rt") as file:
        for words in filter(None, map(str.split, file)):
            if words[:3] == ["c", "p", "weight"]:
                weights[int(words[3])] = float(words[4])
            elif words[0] == "p":
                variables = int(words[2])
            elif words[0] != "c":
                clauses.append([int(word) for word in words[:-1]])
    counter = pyganak.WeightedCounter() if weights else pyganak.Counter()
    counter.new_vars(variables)
    counter.add_clauses(clauses)
    for literal, weight in weights.items():
        counter.set_lit_weight(literal, weight)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    wall, cpu = time.perf_counter(), time.process_time()
    counter.count()
    print("\n" + json.dumps({"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}))


def ganak(path, seconds):
    """Its times, and whether it ended."""
    import resource

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, cpu = time.perf_counter(), used()
    done = subprocess.run([sys.executable, __file__, "--ganak", path, str(seconds)], capture_output=True)
    if done.returncode == -signal.SIGALRM:
        return {"ended": False, "wall": time.perf_counter() - wall, "cpu": used() - cpu}
    done.check_returncode()
    return {"ended": True} | json.loads(done.stdout.splitlines()[-1])


def ours(path, seconds, tolerance):
    import boundwise as bw

    model, cpu = bw.load(path), time.process_time()
    result = bw.log_partition(model, time=seconds, tolerance=tolerance, threads=1, seed=1)
    trace = result.trace
    return {
        "wall": result.seconds,
        "cpu": time.process_time() - cpu,
        "exact": result.exact,
        "width": result.width,
        "interval": [result.lower, result.upper],
        "certain": result.certain,
        "first": min(trace.seconds[trace.certain_lower > -math.inf], default=math.inf),
    }


def misses(row, bounds):
    return bool(row["ln_z"]) and not bounds[0] - SLACK <= float(row["ln_z"]) <= bounds[1] + SLACK


def core_share(outcomes):
    return f"{100 * sum(run['cpu'] for run in outcomes) / sum(run['wall'] for run in outcomes):.0f}%"


def summary(rows, runs):
    rest = [run["width"] for run in runs if run["width"] > WIDTH]
    known = sum(bool(row["ln_z"]) for row in rows)
    missed = [sum(map(misses, rows, (run[kind] for run in runs))) for kind in ("certain", "interval")]
    return [
        [f"Width ≤ {WIDTH}", len(runs) - len(rest)],
        ["Of those, exact", sum(run["exact"] for run in runs)],
        ["Both ends finite", sum(math.isfinite(run["width"]) for run in runs)],
        [f"Of the {len(rest)} wider ones, under 5 nats", sum(width < 5 for width in rest)],
        ["Their median width", f"{statistics.median(rest or [math.nan]):.3g}"],
        [f"Certain bounds that miss, of {known} known answers", missed[0]],
        ["95% intervals that miss", missed[1]],
        ["CPU time over wall time", core_share(runs)],
    ]


def beside(pairs):
    """A table of our outcomes and Ganak's on the same formulas."""
    near = [run for run, _ in pairs if run["width"] <= WIDTH]
    ended = [peer for _, peer in pairs if peer["ended"]]
    both = [(run, peer) for run, peer in pairs if run["width"] <= WIDTH and peer["ended"]]
    medians = [statistics.median([pair[side]["cpu"] for pair in both] or [math.nan]) for side in (0, 1)]
    rows = [
        ["An exact count", sum(run["exact"] for run, _ in pairs), len(ended)],
        [f"Width ≤ {WIDTH}", len(near), len(ended)],
        ["Of those, not reached by the other", len(near) - len(both), len(ended) - len(both)],
        ["Median CPU seconds where both reach it", *(f"{median:.2g}" for median in medians)],
        ["CPU time over wall time", *(core_share([pair[side] for pair in pairs]) for side in (0, 1))],
    ]
    return _harness.table([f"{len(pairs)} formulas", "boundwise", "Ganak"], rows)


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--time", type=float, default=10.0)
    parser.add_argument("--ganak-every", type=int, default=1, metavar="N", help="run it on every Nth formula")
    parser.add_argument("--resume", action="store_true", help="keep the outcomes of an earlier run")
    parser.set_defaults(jobs=1)
    args = parser.parse_args()
    if importlib.util.find_spec("pyganak") is None:
        return print("Skipped: pyganak is not installed. See benches/requirements/counting.txt.")

    def index(folder):
        with (args.data / folder / "index.csv").open() as file:
            return [row | {"path": f"{folder}/{row['model']}"} for row in csv.DictReader(file)]

    def measure(job):
        path = args.data / job["path"]
        outcome = {"ours": ours(path, job["time"], job["tolerance"])}
        if job["ganak"]:
            outcome["ganak"] = ganak(path, job["time"])
        print(path.name, outcome, file=sys.stderr, flush=True)
        return outcome

    def measured(rows, tolerance, has_peer):
        common = {"time": 1.0 if args.quick else args.time, "tolerance": tolerance}
        jobs = [common | {"path": row["path"], "ganak": has_peer(at)} for at, row in enumerate(rows)]
        return _harness.measure_all(args, measure, jobs)

    rows = index("counting")[: 4 if args.quick else None]
    hard = [row for row in index("hard") if row["family"] == "clauses"]
    outcomes = measured(rows, WIDTH, lambda at: at % args.ganak_every == 0)
    family = [outcome["ours"] for outcome in measured(hard, 0.01, lambda _: False)]
    subset = f" It ran on one formula in {args.ganak_every}, in the order of their names."
    _harness.publish(
        args,
        f"Each run has {args.time:g} s, 1GB and one thread, and stops early at width {WIDTH}.",
        _harness.table([f"{len(rows)} formulas", "Result"], summary(rows, [run["ours"] for run in outcomes])),
        "Ganak had the same time, right after each of our runs." + subset * (args.ganak_every > 1),
        beside([(run["ours"], run["ganak"]) for run in outcomes if "ganak" in run]),
        "The sets of clauses among the hard UAI models, with the same limits and the default tolerance:",
        _harness.table(
            ["Model", "First lower bound, ms", "95% interval", "Seconds", "CPU seconds", "Misses"],
            [
                [
                    row["name"],
                    f"{1e3 * run['first']:.0f}",
                    "exact" if run["exact"] else "[{:.1f}, {:.1f}]".format(*run["interval"]),
                    f"{run['wall']:.2g}",
                    f"{run['cpu']:.2g}",
                    ("yes" if misses(row, run["interval"]) else "no") if row["ln_z"] else "unknown",
                ]
                for row, run in zip(hard, family, strict=True)
            ],
        ),
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--ganak"]:
        count_with_ganak(sys.argv[2], float(sys.argv[3]))
    else:
        main()
