"""What gates and lazy models are for, timed on one core: found gates, short circuits, infinite grids, and
building a large grid from arrays."""

import csv
import itertools
import zlib

import numpy as np

import _harness
import boundwise as bw
from boundwise import gates

SPINS = np.array([-1.0, 1.0])


def found_gates(folder):
    with (folder / "index.csv").open() as file:
        for row in (row for row in csv.DictReader(file) if row["family"] == "diagnosis"):
            model, evidence = bw.load(folder / row["model"]), bw.load_evidence(folder / row["evidence"])
            result = bw.log_partition(model, evidence, threads=1)
            error = abs(result.estimate - float(row["ln_z"]))
            yield [f"ln Z of {row['name']}", f"{result.stopped}, off by {error:.0e}", result.seconds]


def short_circuits():
    for count in 2, 1000:
        chances = np.where(np.arange(count) == count // 2, 1 - 1e-6, 0.5)
        priors = [((v,), [1 - chance, chance]) for v, chance in enumerate(chances)]
        model = bw.Model([2] * (count + 1), [*priors, (range(count + 1), gates.Or())])

        def ask(model=model, count=count):
            return bw.marginal(model, count, method="aebp")

        yield [
            f"An OR of {count:,} inputs, one nearly sure",
            f"{ask().steps} steps",
            _harness.median_seconds(ask, 21),
        ]


def infinite_grids(limit):
    def grid(coupling_of):
        def factors_of(site):
            x, y = site
            edges = [((x - 1, y), site), (site, (x + 1, y)), ((x, y - 1), site), (site, (x, y + 1))]
            return [((site,), np.exp(0.1 * SPINS)), *((edge, ising(coupling_of(edge))) for edge in edges)]

        return bw.LazyModel(lambda _: 2, factors_of)

    def ising(coupling):
        return np.exp(coupling * np.outer(SPINS, SPINS))

    def either(edge):
        return 0.25 if zlib.crc32(repr(edge).encode()) % 7 < 4 else -0.25

    for name, coupling_of in [("0.25", lambda _: 0.25), ("±0.25", either)]:
        result = bw.marginal(grid(coupling_of), (0, 0), time=limit, threads=1)
        width = result.upper[1] - result.lower[1]
        yield [
            f"An infinite grid, couplings {name}, field 0.1",
            f"{result.stopped}, width {width:.4f}",
            result.seconds,
        ]


def finite_lazy_model():
    friends = np.array([np.ones((2, 2)), [[3, 3], [1, 3]]]) * [[[0.9]], [[0.1]]]

    def factors_of(atom):
        if len(atom) == 2:
            return [((atom, atom[:1], atom[1:]), friends)]
        pairs = (pair for pair in itertools.permutations(range(20), 2) if atom[0] in pair)
        return [((atom,), [0.7, 0.3]), *(((pair, pair[:1], pair[1:]), friends) for pair in pairs)]

    result = bw.marginal(bw.LazyModel(lambda _: 2, factors_of), (0,), {(1,): 1}, threads=1)
    yield ["Friends and smokers of 20 people, read lazily", result.stopped, result.seconds]


def large_grid(side):
    sites = np.arange(side * side).reshape(side, side)
    across, down = [sites[:, :-1], sites[:, 1:]], [sites[:-1], sites[1:]]
    edges = np.concatenate([np.stack(ends, axis=-1).reshape(-1, 2) for ends in (across, down)])
    random = np.random.default_rng(0)
    unary, tables = random.random((side * side, 2)), random.random((len(edges), 2, 2))
    seconds = _harness.median_seconds(lambda: bw.Model.pairwise(unary, edges, tables), 3)
    yield [f"`Model.pairwise` of a {side:,} x {side:,} grid", f"{len(unary) + len(edges):,} factors", seconds]


def main():
    args = _harness.parser(__doc__).parse_args()
    rows = [*found_gates(args.data / "hard"), *short_circuits(), *infinite_grids(0.5 if args.quick else 10)]
    rows += [*finite_lazy_model(), *large_grid(100 if args.quick else 1000)]
    rows = [[*words, f"{seconds:.2g}"] for *words, seconds in rows]
    _harness.publish(args, _harness.table(["Task", "Outcome", "Seconds"], rows))


if __name__ == "__main__":
    main()
