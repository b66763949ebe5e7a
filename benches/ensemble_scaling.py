"""How the time and memory of `update` grow with the cells of a grid, and with the sites of a line."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import _harness
from boundwise import ensemble as en
from ensemble_speed import added_megabytes

sys.path.insert(0, str(_harness.ROOT / "tests"))
from oracles import grid_fields

# Each has its shape, members and classes.
CASES = [
    ((10, 50, 50), 100, 2),
    ((10, 100, 100), 100, 2),
    *(((sites,), 20, classes) for classes in (4, 5, 30) for sites in (1000, 4000)),
]


def measure(shape, size, classes):
    rng = np.random.default_rng(0)
    sigma = (1.5, 3, 3)[-len(shape) :]
    truth, *members = (
        grid_fields.cut(grid_fields.smooth_noise(rng, 1, shape, sigma)[0], classes) for _ in range(size + 1)
    )
    members, logs = np.array(members), en.gaussian(truth + rng.normal(0, 1.5, shape), range(classes), 1.5)
    logs += en.hard(grid_fields.wells(rng, truth, 12), classes)
    start = time.perf_counter(), time.process_time()
    memory = added_megabytes(lambda: en.update(members, logs, grid=shape if len(shape) > 1 else None, seed=0))
    seconds, work = time.perf_counter() - start[0], time.process_time() - start[1]
    name = " x ".join(f"{length:,}" for length in shape)
    return [name, size, classes, f"{seconds:.2f}", f"{1e6 * work / truth.size:.0f}", memory]


def in_a_fresh_process(case):
    """Memory that this process has freed would be used again, and not be seen."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(measure, *case).result()


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--resume", action="store_true", help="keep what an earlier run measured")
    parser.set_defaults(jobs=1)
    args = parser.parse_args()
    cases = [((4, 20, 20), 20, 2), ((300,), 20, 4)] if args.quick else CASES
    rows = _harness.measure_all(args, in_a_fresh_process, cases)
    header = ["Cells or sites", "Members", "Classes", "Seconds", "CPU µs for each cell", "Added memory (MB)"]
    _harness.publish(args, _harness.table(header, rows))


if __name__ == "__main__":
    main()
