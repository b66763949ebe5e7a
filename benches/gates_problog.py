"""Friends and smokers, and reachability in a random graph, as they grow: beside ProbLog's own compilation.

ProbLog runs with its default compiler, which is SDD if PySDD is installed and otherwise dsharp. Once it has
failed on one size, it is not run on larger ones. Both times include grounding, on one core.
"""

import contextlib
import importlib.util
import os
import signal
import subprocess
import sys
import time

import numpy as np

import _harness
import boundwise as bw

PROBLOG = """
import sys, time, problog
start = time.perf_counter()
program = problog.program.PrologString(sys.stdin.read())
print(*problog.get_evaluatable().create_from(program).evaluate().values(), time.perf_counter() - start)
"""


def links(size, degree):
    """A ring, with random chords up to the mean degree. Each link goes both ways."""
    random, pairs = np.random.default_rng(size), {frozenset((v, (v + 1) % size)) for v in range(size)}
    while len(pairs) < size * degree // 2:
        pairs.add(frozenset(random.choice(size, 2, replace=False).tolist()))
    return sorted(each for a, b in pairs for each in ((a, b), (b, a)))


def smokers(size):
    facts = [f"0.3::stress({v})." for v in range(size)] + [
        f"0.2::influences({a},{b})." for a, b in links(size, 4)
    ]
    rules = "smokes(X) :- stress(X). smokes(X) :- influences(Y,X), smokes(Y). 0.4::asthma(X) :- smokes(X)."
    evidence = f"evidence(asthma(1)). evidence(smokes({size // 2}), false)."
    return " ".join([*facts, rules, evidence, "query(smokes(0))."]), "smokes(0)"


def reachability(size):
    facts, query = [f"0.5::edge({a},{b})." for a, b in links(size, 4)], f"path(0,{size // 2})"
    rules = "path(X,Y) :- edge(X,Y). path(X,Y) :- edge(X,Z), path(Z,Y)."
    return " ".join([*facts, rules, f"query({query})."]), query


def problog(program, limit):
    """Its probability and seconds, or None."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    # Its compiler is a process of its own, which must end with it.
    with subprocess.Popen([sys.executable, "-c", PROBLOG], start_new_session=True, **pipes) as process:
        try:
            return [*map(float, process.communicate(program, timeout=limit)[0].split())] or None
        except subprocess.TimeoutExpired:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            return None


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--time", type=float, default=10, help="seconds for boundwise, after grounding")
    parser.add_argument("--peer-time", type=float, default=60, help="seconds for ProbLog")
    args = parser.parse_args()
    if not importlib.util.find_spec("problog"):
        return print("Skipped: problog is not installed.")
    rows = []
    for family in smokers, reachability:
        theirs = True
        for size in [6] if args.quick else [6, 10, 20, 50, 100]:
            program, query = family(size)
            start = time.perf_counter()
            model = bw.Model.from_problog(program)
            grounding = time.perf_counter() - start
            result = bw.marginal(model, query, time=args.time, seed=0, threads=1)
            found = (
                f"{result.upper[1]:.6f}"
                if result.exact
                else f"[{result.lower[1]:.4f}, {result.upper[1]:.4f}]"
            )
            peer = ["not run", ""]
            if theirs:
                theirs = problog(program, args.peer_time)
                peer = (
                    [f"{theirs[0]:.6f}", f"{theirs[1]:.2f}"]
                    if theirs
                    else ["no answer", f"{args.peer_time:g}"]
                )
            rows.append(
                [
                    family.__name__,
                    size,
                    len(model.variables),
                    found,
                    f"{grounding + result.seconds:.2f}",
                    *peer,
                ]
            )
            print(*rows[-1], file=sys.stderr)
    header = ["Program", "Size", "Variables", "boundwise", "Seconds", "ProbLog", "Seconds"]
    compiler = "SDD" if importlib.util.find_spec("pysdd") else "dsharp"
    _harness.publish(args, _harness.table(header, rows), f"ProbLog compiled with {compiler}.")


if __name__ == "__main__":
    main()
