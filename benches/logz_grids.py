"""Large spin glasses with shuffled variables, couplings uniform within ±1 and no field.

The Kac-Ward determinant gives the exact ln Z of the smaller ones.
"""

import contextlib
import sys
from pathlib import Path

import numpy as np

import _corpus
import _harness
import boundwise as bw

sys.path.insert(0, str(_harness.ROOT / "tests"))
from oracles.solvable_models import grid_edges, kac_ward, spin_model

# The side, the seconds and the memory of each run.
RUNS = [(100, 10.0, "1GB"), (300, 10.0, "1GB"), (1000, 30.0, "2GB")]
LARGEST_DETERMINANT = 300


def row(side, seconds, memory):
    rng, edges = np.random.default_rng(side), grid_edges(side)
    couplings = rng.uniform(-1, 1, len(edges))
    model = spin_model(rng, side * side, edges, couplings)
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
    result = bw.log_partition(model, time=seconds, memory=memory, seed=1)
    peak = _corpus.memory("VmHWM")
    exact = f"{kac_ward(side, couplings):.3f}" if side <= LARGEST_DETERMINANT else ""
    ends = (f"{end:.3f}" for end in (result.lower, result.estimate, result.upper))
    shares = (f"{100 * width / result.upper:.2g}%" for width in (result.width, np.diff(result.certain)[0]))
    return [
        f"{side} x {side}",
        f"{result.seconds:.1f} s, {memory}",
        exact,
        *ends,
        *shares,
        f"{peak / 1e6:.0f} MB",
    ]


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--sides", type=int, nargs="+", choices=[run[0] for run in RUNS], help="only these")
    args = parser.parse_args()
    runs = [(40, 1.0, "1GB")] if args.quick else [run for run in RUNS if run[0] in (args.sides or [run[0]])]
    header = ["Grid", "Run", "Exact", "Lower", "Estimate", "Upper", "Width", "Certain width", "Whole process"]
    _harness.publish(args, _harness.table(header, [row(*run) for run in runs]))


if __name__ == "__main__":
    main()
