"""MPE and marginal MAP against brute force, on many random models.

Half the runs have so little memory that elimination is ruled out, and are stopped after a few reports.
"""

import itertools
import sys

import numpy as np

import _harness
import boundwise as bw

sys.path.insert(0, str(_harness.ROOT / "tests"))
from oracles.maximum_laws import broken_law
from oracles.random_models import random_model


def check(seed):
    """Whether the run was exact, and the law that it broke, if any."""
    rng = np.random.default_rng(seed)
    cardinalities, factors = random_model(rng)
    count = len(cardinalities)
    evidence = {
        int(v): int(rng.integers(cardinalities[v])) for v in rng.permutation(count)[: rng.integers(3)]
    }
    variables = rng.permutation(count)[: rng.integers(count + 1)].tolist() if seed % 2 else None
    options, reports, most = {"seed": seed, "threads": 1}, itertools.count(), rng.integers(40)
    if seed % 4 > 1:
        options |= {
            "memory": 200,
            "tolerance": 0,
            "confidence": 1 - 1e-9,
            "callback": lambda _: next(reports) > most,
        }
    result = bw.most_probable(bw.Model(cardinalities, factors), evidence, variables=variables, **options)
    return result.exact, broken_law(result, (cardinalities, factors, evidence), variables)


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--models", type=int, default=20_000)
    args = parser.parse_args()
    outcomes = [check(seed) for seed in range(500 if args.quick else args.models)]
    broken = [f"seed {seed}: {law}" for seed, (_, law) in enumerate(outcomes) if law]
    inexact = sum(not exact for exact, _ in outcomes)
    _harness.publish(
        args,
        f"{len(outcomes):,} random models, {inexact:,} of them stopped early: {len(broken)} failures.",
        *broken[:20],
    )
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
