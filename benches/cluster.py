"""The default method on one thread, alone and with two one-thread workers on the same machine."""

import time

import numpy as np
from distributed import Client, LocalCluster

import _harness
import boundwise as bw
from boundwise import examples


def clique(count, spread):
    """Every pair of spins is coupled, so an exact answer takes tables of 2 ** count entries."""
    rng, pairs = np.random.default_rng(0), np.transpose(np.triu_indices(count, 1))
    return bw.Model.pairwise(
        np.zeros((count, 2)), pairs, spread * rng.normal(size=(len(pairs), 2, 2)), log=True
    )


def width(result):
    if isinstance(result, bw.Marginals):
        return max(np.max(each.upper - each.lower) for each in result.values())
    return result.upper - result.lower


def answer(result):
    if isinstance(result, bw.Marginals):
        return np.concatenate([each.estimate for each in result.values()])
    return result.estimate


def measure(question, model, options, client):
    """The result, its seconds, and the share of all CPU time that this process took."""

    def workers_cpu():
        return sum(client.run(time.process_time).values()) if client else 0.0

    others, own, start = workers_cpu(), time.process_time(), time.perf_counter()
    result = question(model, threads=1, seed=0, executor=client, **options)
    seconds, own = time.perf_counter() - start, time.process_time() - own
    return result, seconds, own / (own + workers_cpu() - others)


def exact_rows(client, quick):
    options, less = {"memory": "50MB", "tolerance": 0, "time": 600}, 4 * quick
    runs = [
        ("ln Z", bw.log_partition, 33 - less),
        ("Marginals", bw.marginals, 30 - less),
    ]
    for name, question, count in runs:
        model = clique(count, 0.5)
        (alone, before, _), (helped, after, share) = (
            measure(question, model, options, way) for way in (None, client)
        )
        assert max(width(alone), width(helped)) < 1e-6, "a run did not end with the exact answer"
        difference = np.max(np.abs(answer(alone) - answer(helped)))
        numbers = [
            f"{before:.1f}",
            f"{after:.1f}",
            f"{before / after:.2f}",
            f"{difference:.0e}",
            f"{share:.0%}",
        ]
        yield [f"{name}, {count} spins that are all coupled", *numbers]


def other_rows(client, args):
    limit = {"time": 1.0 if args.quick else 5.0}
    runs = [
        ("ln Z of a 10 by 10 grid", bw.log_partition, examples.ising_grid(10), {}),
        ("Marginals of a 16 by 16 grid", bw.marginals, examples.ising_grid(16), {}),
        ("ln Z of a 30 by 30 grid", bw.log_partition, examples.ising_grid(30), limit),
        ("Marginals of a 30 by 30 grid", bw.marginals, examples.ising_grid(30), limit),
    ]
    hard = [
        ("ln Z", bw.log_partition, "grid40x40.f2"),
        ("ln Z", bw.log_partition, "2bitadd_11.cnf"),
        ("Most probable", bw.most_probable, "wcsp_15"),
    ]
    for name, question, stem in hard:
        if (path := args.data / "hard" / f"{stem}.uai.gz").exists():
            runs.append((f"{name}, `{stem}`", question, bw.load(path), limit))
    for name, question, model, options in runs:
        (alone, before, _), (helped, after, share) = (
            measure(question, model, options, way) for way in (None, client)
        )
        yield [
            name,
            f"{before:.3f}",
            f"{after:.3f}",
            f"{width(alone):.2g}",
            f"{width(helped):.2g}",
            f"{share:.0%}",
        ]


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--table", choices=["exact", "other"], help="only one of the two tables")
    args, tables = parser.parse_args(), []
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        # The workers import the package once, as they would have in a cluster that is in use.
        client.run(lambda: bw.log_partition(examples.ising_grid(2)).exact)
        times = ["Seconds alone", "Seconds with workers"]
        if args.table != "other":
            header = ["Exact answer in 50 MB", *times, "Speed-up", "Difference", "Caller's share"]
            tables.append(_harness.table(header, list(exact_rows(client, args.quick))))
        if args.table != "exact":
            header = ["Question", *times, "Width alone", "Width with workers", "Caller's share"]
            tables.append(_harness.table(header, list(other_rows(client, args))))
    _harness.publish(args, *tables)


if __name__ == "__main__":
    main()
