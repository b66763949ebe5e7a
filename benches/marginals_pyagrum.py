"""Loading a network and finding all its marginals, against pyAgrum, on one thread each.

Both read the same uncompressed BIF file, in turns. A time is the processor time of the whole process,
and the best of as many runs as fit in a second.
"""

import contextlib
import gzip
import json
import multiprocessing
import re
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pyagrum

import _harness
import boundwise as bw

QUICK = ["asia", "alarm", "andes"]
ACCURACY = 1e-5
MOST_SECONDS = 60


def ours(path, evidence):
    results = bw.marginals(bw.load(path), evidence, threads=1, time=None)
    return {name: result.estimate for name, result in results.items()}


def peer(path, evidence):
    network = pyagrum.loadBN(str(path))
    inference = pyagrum.LazyPropagation(network)
    inference.setNumberOfThreads(1)
    inference.setEvidence(evidence)
    inference.makeInference()
    return {name: inference.posterior(name).toarray() for name in network.names()}


def with_plain_states(text, model):
    """pyAgrum cannot read state names such as `<5` or `Asy/Patch`."""
    odd = sorted(
        {state for name in model.variables for state in model.states(name) if re.search(r"\W", state)}
    )
    for index, state in enumerate(odd):
        text = re.sub(rf"(?<=[ (]){re.escape(state)}(?=[,) ])", f"state{index}", text)
    return text


def race(path, evidence, known):
    """The least seconds of each tool that has `evidence`, and our largest error."""
    pyagrum.setNumberOfThreads(1)
    seconds, answers = {tool: [] for tool in evidence}, {}
    while not seconds[ours] or sum(map(sum, seconds.values())) < 1:
        for tool, times in seconds.items():
            start = time.process_time()
            answers[tool] = tool(path, evidence[tool])
            times.append(time.process_time() - start)
    errors = {
        tool: max(np.abs(answer[name] - truth).max() for name, truth in known.items())
        for tool, answer in answers.items()
    }
    assert max(errors.values()) < ACCURACY, errors
    return min(seconds[ours]), min(seconds.get(peer, [np.inf])), errors[ours]


def measure(folder, name):
    known = json.loads((folder / f"{name}.json").read_text())
    text = gzip.decompress((folder / f"{name}.bif.gz").read_bytes()).decode()
    model = bw.load(folder / f"{name}.bif.gz")
    indices = {key: model.states(key).index(state) for key, state in known["evidence"].items()}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{name}.bif")
        path.write_text(with_plain_states(text, model))
        renamed = bw.load(path)
        names = {key: renamed.states(key)[index] for key, index in indices.items()}
        with multiprocessing.Pool(1) as pool:
            both = pool.apply_async(race, (path, {ours: names, peer: indices}, known["marginals"]))
            with contextlib.suppress(multiprocessing.TimeoutError):
                return both.get(MOST_SECONDS)
        return race(path, {ours: names}, known["marginals"])


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", metavar="NETWORK", help="these networks")
    parser.add_argument("--resume", action="store_true", help="reuse saved runs")
    parser.set_defaults(jobs=1)
    args = parser.parse_args()
    folder = args.data / "networks"
    names = args.only or (QUICK if args.quick else sorted(path.stem for path in folder.glob("*.json")))
    own, other, errors = np.transpose(_harness.measure_all(args, lambda name: measure(folder, name), names))
    ratios = (other / own)[other < np.inf]
    rows = [
        [name, f"{1e3 * first:,.2f}"]
        + ([f"{1e3 * second:,.2f}", f"{second / first:.1f}"] if second < np.inf else ["stopped", ""])
        for name, first, second in zip(names, own, other, strict=True)
    ]
    _harness.publish(
        args,
        f"Against pyAgrum {pyagrum.__version__}, boundwise is {statistics.geometric_mean(ratios):.1f} "
        f"times as fast in geometric mean, and {min(ratios):.1f} times at the least. "
        f"A run is stopped after {MOST_SECONDS} s, and then left out of these figures. "
        f"Our largest difference from the reference marginals is {max(errors):.0e}.",
        _harness.table(["Network", "boundwise (ms)", "pyAgrum (ms)", "Ratio"], rows),
    )


if __name__ == "__main__":
    main()
