"""What all factor marginals cost beside one exact ln Z, and how fast exact draws come, on one thread."""

import json
import time

import _harness
import boundwise as bw
from boundwise import examples


def best_seconds(work, repeats=3):
    def once():
        start = time.process_time()
        assert work().exact
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def problems(args):
    for side in (10,) if args.quick else (10, 15, 20):
        yield f"{side} by {side} grid", examples.ising_grid(side), None, 10_000 if side < 20 else 1000
    for name in ("alarm",) if args.quick else ("alarm", "andes", "barley", "diabetes", "munin", "pigs"):
        known = json.loads((args.data / "networks" / f"{name}.json").read_text())
        model = bw.load(args.data / "networks" / f"{name}.bif.gz")
        yield name, model, known["evidence"], 1_000_000 if name == "alarm" else 10_000


def measure(name, model, evidence, count):
    log_z = best_seconds(lambda: bw.log_partition(model, evidence, method="exact", threads=1))
    factors = best_seconds(lambda: bw.factor_marginals(model, evidence, threads=1))
    draws = best_seconds(lambda: bw.sample(model, count, evidence, seed=0, threads=1), 1)
    times = [f"{1e3 * log_z:,.1f}", f"{1e3 * factors:,.1f}", f"{factors / log_z:.1f}"]
    return [name, *times, f"{count:,}", f"{count / draws:,.0f}"]


def main():
    args = _harness.parser(__doc__).parse_args()
    header = ["Model", "ln Z (ms)", "Factor marginals (ms)", "Ratio", "Exact draws", "Draws a second"]
    _harness.publish(
        args,
        "Processor times of whole calls, so they include planning. Each network has its reference evidence.",
        _harness.table(header, [measure(*problem) for problem in problems(args)]),
    )


if __name__ == "__main__":
    main()
