"""The guarantees on ln Z at scale: certain bounds against brute force, and the coverage of each interval.

Exits with status 1 if a law is broken, or if an interval misses more often than its confidence allows.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import _harness
import boundwise as bw

sys.path.insert(0, str(_harness.ROOT / "tests"))
from oracles import brute_force, hard_coverage
from oracles.banded_models import banded_model
from oracles.constraint_models import clause_model
from oracles.partition_laws import (
    METHODS,
    SAMPLING_METHODS,
    WEIGHT_FAMILIES,
    broken_law,
    heavy_tailed_weights,
    stop_when_tight,
)
from oracles.random_models import random_model

CONFIDENCES = (0.95, 0.5)
HARD_CONFIDENCE = 0.7
KINDS = (
    ("anytime, `auto`", ("auto",), "anytime"),
    ("anytime, the other methods", SAMPLING_METHODS, "anytime"),
    ("Bernstein", SAMPLING_METHODS, "bernstein"),
)


def check_laws(seed, problem, evidence, log_z, options):
    """The broken law, if any, and whether Z is zero and the bounds were ever apart."""
    options = {"tolerance": 0, "time": None, "threads": 1, "seed": seed} | options
    try:
        result = bw.log_partition(bw.Model(*problem), evidence, **options)
    except bw.BoundwiseError as error:
        return f"{options}: {error}", False, False
    law = broken_law(result, log_z)
    # The first two rows come from the tables' extremes alone, so they would make any model count.
    apart = any(lower + 1e-3 < upper < np.inf for *_, lower, upper in result.trace[2:].tolist())
    return law and f"{options}: {law}", log_z == -np.inf, apart


def certain_case(seed):
    rng = np.random.default_rng(seed)
    cardinalities, factors = random_model(rng, most_variables=8)
    evidence = {
        variable: int(rng.integers(states)) if rng.random() < 0.7 else rng.random(states).round(1).tolist()
        for variable, states in enumerate(cardinalities)
        if rng.random() < 0.05
    }
    log_z = brute_force.log_z(cardinalities, factors, evidence)
    options = {
        "method": METHODS[seed % len(METHODS)],
        "presolve": bool(rng.random() < 0.3),
        "ibound": int(rng.integers(1, 4)),
        "samples": int(rng.integers(1, 300)),
        "expansions_per_sample": int(rng.choice([1, 10])),
        "interval": str(rng.choice(["anytime", "bernstein"])),
    }
    return check_laws(seed, (cardinalities, factors), evidence, log_z, options)


def wide_case(seed):
    """Like `certain_case`, for a model that is too large to list and often too wide for its memory."""
    rng = np.random.default_rng(seed)
    problem, log_z = banded_model(rng)
    options = {
        "method": str(rng.choice([method for method in METHODS if method != "exact"] + ["auto"] * 3)),
        "presolve": bool(rng.random() < 0.5),
        "ibound": [None, None, 2, 4][seed % 4],
        "memory": str(rng.choice(["100kB", "500kB", "5MB"])),
        "samples": 500,
        "time": 0.5,
    }
    return check_laws(seed, problem, None, log_z, options)


def clause_case(seed):
    """Like `certain_case`, for a model that the default method gives to its model counter."""
    rng = np.random.default_rng(seed)
    problem, log_z = clause_model(rng)
    options = {"presolve": bool(rng.random() < 0.5), "memory": str(rng.choice(["2MB", "100MB"]))}
    return check_laws(seed, problem, None, log_z, options)


def coverage_case(methods, interval, confidence, seed):
    rng = np.random.default_rng(seed)
    family = WEIGHT_FAMILIES[seed // 20 % len(WEIGHT_FAMILIES)]
    options = {"method": str(rng.choice(methods)), "tolerance": rng.uniform(0.1, 0.6), "samples": 10_000}
    at_end, ever, narrowed = stop_when_tight(
        family, seed, interval=interval, confidence=confidence, **options
    )
    heavy = family is heavy_tailed_weights
    return narrowed, at_end, ever, heavy and narrowed, heavy and ever


def check_certain(pool, seeds, wide_seeds):
    rows, failures = [], []
    for name, case, chosen in [
        ("Brute force", certain_case, seeds),
        ("A sweep", wide_case, wide_seeds),
        ("A list of solutions", clause_case, wide_seeds),
    ]:
        outcomes = []
        for outcome in pool.map(case, chosen, chunksize=50):
            outcomes.append(outcome)
            if outcome[0] or len(outcomes) % 5000 == 0:
                print(f"{len(outcomes):,} of {len(chosen):,}", outcome[0] or "", file=sys.stderr)
        broken = [f"- {name}, {law}" for law, _, _ in outcomes if law]
        counts = [len(chosen), *(sum(outcome[at] for outcome in outcomes) for at in (1, 2)), len(broken)]
        rows.append([name, *(f"{count:,}" for count in counts)])
        failures += broken[:20]
    header = ["Checked against", "Models", "With Z = 0", "With bounds apart at some time", "Failures"]
    return _harness.table(header, rows), failures


def check_coverage(pool, seeds):
    rows, failures = [], []
    for (name, methods, interval), confidence in itertools.product(KINDS, CONFIDENCES):
        case = partial(coverage_case, methods, interval, confidence)
        outcomes = np.reshape(list(pool.map(case, seeds, chunksize=20)), (-1, 5))
        narrowed, at_end, ever, heavy, heavy_ever = outcomes.sum(axis=0, dtype=int)
        rows.append([name, confidence, f"{narrowed:,}", at_end, ever, f"{heavy_ever} of {heavy:,}"])
        promised = [(ever, narrowed), (heavy_ever, heavy)] if interval == "anytime" else [(at_end, narrowed)]
        if any(misses > (1 - confidence) * runs for misses, runs in promised):
            failures.append(f"- {name} misses too often at confidence {confidence}")
    header = [
        "Interval",
        "Confidence",
        "Runs",
        "Missed at the end",
        "Ever missed",
        "Heavy tails: ever missed",
    ]
    return _harness.table(header, rows), failures


def check_hard_coverage(pool, seeds):
    """Only runs in which a solver set an end count for it. A low confidence makes a few runs enough."""
    outcomes = {}
    for family, solvers in hard_coverage.SOLVERS.items():
        runs = list(pool.map(partial(hard_coverage.log_z_run, family, confidence=HARD_CONFIDENCE), seeds))
        outcomes |= {("ln Z", name): [(name in names, missed) for names, missed in runs] for name in solvers}
    marginal_run = partial(hard_coverage.marginal_run, confidence=HARD_CONFIDENCE)
    outcomes["A marginal", "sampling from regions"] = list(pool.map(marginal_run, seeds))
    rows, failures = [], []
    for (question, solver), runs in outcomes.items():
        missed = [missed for is_decided, missed in runs if is_decided]
        rows.append([question, solver, HARD_CONFIDENCE, len(runs), len(missed), sum(missed)])
        if 2 * len(missed) < len(runs) or sum(missed) > (1 - HARD_CONFIDENCE) * len(missed):
            failures.append(f"- {solver} decides too few intervals of {question}, or misses too often")
    header = ["Question", "Solver", "Confidence", "Runs", "It set an end", "Ever missed"]
    return _harness.table(header, rows), failures


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--models", type=int, default=100_000, help="against brute force")
    parser.add_argument("--wide", type=int, default=1000, help="models against a sweep, and against a list")
    parser.add_argument("--runs", type=int, default=2280, help="for each row of the coverage table")
    parser.add_argument("--hard", type=int, default=100, help="runs on each family of hard models")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    args = parser.parse_args()
    counts = [
        count // 50 if args.quick else count for count in (args.models, args.wide, args.runs, args.hard)
    ]
    models, wide, runs, hard_runs = (range(args.first_seed, args.first_seed + count) for count in counts)
    with ProcessPoolExecutor(args.jobs) as pool:
        coverage, missed = check_coverage(pool, runs)
        hard, missed_hard = check_hard_coverage(pool, hard_runs)
        missed += missed_hard
        print(coverage, hard, *missed, "Now the certain bounds...", sep="\n", file=sys.stderr)
        certain, broken = check_certain(pool, models, wide)
    _harness.publish(args, certain, coverage, hard, "\n".join(broken + missed))
    sys.exit(bool(broken or missed))


if __name__ == "__main__":
    main()
