"""All marginals of 1,000 cases, against pyAgrum with its engine reused, on one thread each."""

import contextlib
import gzip
import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pyagrum

import _harness
import boundwise as bw
from marginals_pyagrum import ACCURACY, QUICK, with_plain_states

CASES = 1000
MISSING = 0.3
# Where a batch of `FEW_CASES` takes longer than this for each, it is all that we run.
SLOW_SECONDS = 0.06
FEW_CASES = 48
PEER_SECONDS = 1.0
MOST_SECONDS = 25


def draw_cases(model):
    parents = {variable for scope, _ in model.factors for variable in scope[:-1]}
    leaves = [name for index, name in enumerate(model.variables) if index not in parents]
    cases = bw.sample(model, CASES, seed=0, threads=1).to_frame()[leaves].astype(str)
    return cases.mask(np.random.default_rng(0).random(cases.shape) < MISSING)


def each_in_turn(answer, rows, seconds):
    """The mean seconds of as many rows as fit, but for the first, and their answers."""
    times, answers = [], []
    for row in rows:
        start = time.process_time()
        answers.append(answer(row))
        times.append(time.process_time() - start)
        if sum(times) > seconds:
            break
    return statistics.mean(times[1:] or times), answers


def peer(path, rows):
    pyagrum.setNumberOfThreads(1)
    network = pyagrum.loadBN(str(path))
    inference, names = pyagrum.LazyPropagation(network), network.names()
    inference.setNumberOfThreads(1)

    def answer(row):
        inference.setEvidence(row)
        inference.makeInference()
        return {name: inference.posterior(name).toarray() for name in names}

    seconds, answers = each_in_turn(answer, rows, PEER_SECONDS)
    return seconds, answers[:FEW_CASES]


def ours(model, cases):
    start = time.process_time()
    batch = bw.Engine(model, threads=1).batch(cases)
    return (time.process_time() - start) / len(cases), batch


def measure(folder, name):
    source = folder / f"{name}.bif.gz"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{name}.bif")
        path.write_text(with_plain_states(gzip.decompress(source.read_bytes()).decode(), bw.load(source)))
        model = bw.load(path)
        cases = draw_cases(model)
        rows = [
            {key: cell for key, cell in row.items() if isinstance(cell, str)}
            for row in cases.to_dict("records")
        ]
        loop, _ = each_in_turn(lambda row: bw.marginals(model, row, threads=1, time=None), rows, 0.3)
        count, (own, batch) = FEW_CASES, ours(model, cases[:FEW_CASES])
        if own < SLOW_SECONDS:
            count, (own, batch) = CASES, ours(model, cases)
        assert batch.exact.all()
        other, error = np.inf, 0.0
        with multiprocessing.Pool(1) as pool, contextlib.suppress(multiprocessing.TimeoutError):
            other, answers = pool.apply_async(peer, (path, rows)).get(MOST_SECONDS)
            error = max(
                np.abs(batch.estimate[key][row] - table).max()
                for row, answer in enumerate(answers)
                for key, table in answer.items()
            )
    assert error < ACCURACY, (name, error)
    return count, own, loop, other, float(error)


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", metavar="NETWORK", help="these networks")
    parser.add_argument("--resume", action="store_true", help="reuse saved runs")
    parser.set_defaults(jobs=1)
    args = parser.parse_args()
    folder = args.data / "networks"
    names = args.only or (QUICK if args.quick else sorted(path.stem for path in folder.glob("*.json")))
    found = _harness.measure_all(args, lambda name: measure(folder, name), names)
    ratios = [other / own for _, own, _, other, _ in found if other < np.inf] or [np.nan]
    rows = [
        [name, f"{count:,}", f"{1e6 * own:,.1f}", f"{loop / own:,.1f}"]
        + ([f"{1e6 * other:,.0f}", f"{other / own:,.0f}"] if other < np.inf else ["stopped", ""])
        for name, (count, own, loop, other, _) in zip(names, found, strict=True)
    ]
    _harness.publish(
        args,
        f"Against pyAgrum {pyagrum.__version__}, a case is {statistics.geometric_mean(ratios):,.0f} times as "
        f"fast in geometric mean, and {min(ratios):,.0f} times at the least. pyAgrum is stopped after "
        f"{MOST_SECONDS} s, and the network is then left out of these figures. The largest difference "
        f"between the two is {max(each[4] for each in found):.0e}.",
        _harness.table(
            ["Network", "Cases", "Batch (µs a case)", "Loop / batch", "pyAgrum (µs a case)", "Ratio"], rows
        ),
    )


if __name__ == "__main__":
    main()
