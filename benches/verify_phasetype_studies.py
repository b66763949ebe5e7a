"""Checks the 95% intervals of multi-state and pooled fits over many newly simulated studies.

Visits come from a simulator of our own, and genomes from msprime. The check fails if a multi-state parameter
is covered too seldom for a true 95% to explain, or a pooled one with blocks too seldom for 90%.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import _harness
import _visits
import boundwise as bw
from boundwise import phasetype as ph

SIGNIFICANCE = 1e-4
SUBJECTS, CHANGE = 600, (3.0, 1.5)
# A stretch of a human chromosome, in which a population of 7,000 grew to 20,000 some 4,000 generations ago.
SIZES, GROWN, LENGTH, BLOCKS, GENOMES = np.array([20_000, 7_000]), 4_000, 4_000_000, 40, 20
MUTATION, RECOMBINATION = 1.25e-8, 1e-8


def covers(fit, truth):
    return ((fit.interval[:, 0] <= truth) & (truth <= fit.interval[:, 1])).tolist()


def of_visits(seed):
    random, moves, rates = np.random.default_rng(seed), _visits.MOVES, _visits.RATES

    def fitted(table, **options):
        return ph.fit_multistate(table, moves, exact=[4], threads=1, **options)

    plain, changing = (
        _visits.simulate(SUBJECTS, 0, random),
        _visits.simulate(SUBJECTS, 0, random, change=CHANGE),
    )
    return {
        "multi-state: rates": covers(fitted(plain), rates),
        "multi-state: rates and effects": covers(
            fitted(_visits.simulate(SUBJECTS, 1, random), covariates=["x0"]),
            np.append(rates, _visits.effects(1)),
        ),
        "multi-state: rates in two epochs": covers(
            fitted(changing, epochs=CHANGE[:1]), np.append(rates, CHANGE[1] * rates)
        ),
    }


def of_genomes(seed):
    import msprime

    demography = msprime.Demography()
    demography.add_population(initial_size=SIZES[0])
    demography.add_population_parameters_change(GROWN, initial_size=SIZES[1])
    options = {"sequence_length": LENGTH, "recombination_rate": RECOMBINATION, "random_seed": seed + 1}
    trees = msprime.sim_ancestry(GENOMES // 2, demography=demography, **options)
    trees = msprime.sim_mutations(trees, MUTATION, discrete_genome=False, random_seed=seed + 1)
    windows = np.linspace(0, LENGTH, BLOCKS + 1)
    blocks = trees.allele_frequency_spectrum(windows=windows, polarised=True, span_normalise=False)

    def theta_of(sizes):
        return ph.Piecewise([0, GROWN], [[1 / (2 * size), MUTATION] for size in sizes])

    def fitted(spectrum, **options):
        fit = ph.fit_spectrum(spectrum, theta_of, [1e4, 1e4], samples=GENOMES, loci=LENGTH, **options)
        return covers(fit, SIZES)

    return {
        f"pooled: {BLOCKS} blocks": fitted(blocks),
        f"pooled: {BLOCKS} blocks, folded": fitted(blocks, folded=True),
        f"pooled: {BLOCKS // 4} blocks": fitted(blocks.reshape(-1, 4, GENOMES + 1).sum(axis=1)),
        f"pooled: {BLOCKS} blocks wrongly called unlinked": fitted(blocks, unlinked=True),
        "pooled: no blocks, which warns": fitted(blocks.sum(axis=0)),
    }


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--runs", type=int, help="of each kind (default: 300)")
    parser.add_argument("--resume", action="store_true", help="keep the runs of an earlier call")
    parser.set_defaults(jobs=1)
    args = parser.parse_args()
    runs, rows, failed = args.runs or (3 if args.quick else 300), [], []
    warnings.simplefilter("ignore", bw.BoundwiseWarning)
    for study, promised in ((of_visits, 0.95), (of_genomes, 0.9)):
        jobs = [(study.__name__, seed) for seed in range(runs)]
        outcomes = _harness.measure_all(args, lambda job, study=study: study(job[1]), jobs)
        for kind in outcomes[0]:
            covered = np.array([outcome[kind] for outcome in outcomes])
            rows.append(
                [kind, runs, covered.shape[1], f"{covered.mean():.1%}", f"{covered.mean(axis=0).min():.1%}"]
            )
            if (
                not kind.endswith(("warns", "unlinked"))
                and stats.binom.cdf(covered.sum(axis=0).min(), runs, promised) < SIGNIFICANCE
            ):
                failed.append(kind)
    _harness.publish(
        args, _harness.table(["95% intervals of", "Runs", "Parameters", "Covered", "The least covered"], rows)
    )
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
