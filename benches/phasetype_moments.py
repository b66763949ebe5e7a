"""`fit_spectrum` beside moments, on a three-epoch history with two sizes and two times unknown.

Each spectrum is a Poisson draw around the expectation of moments. Both sides start from the same point.
moments scales its spectrum to the data, and boundwise fits the ancestral size, which is the same model.
moments runs both of its usual optimisers, and the faster of those that come within 0.1 of the best likelihood
counts. Only boundwise's time includes intervals.
"""

import importlib.metadata
import importlib.util
import statistics
import time
import warnings

import numpy as np

import _harness
import boundwise as bw
from boundwise import phasetype as ph

# As moments has them: the sizes in and after the bottleneck, and how long each lasted.
TRUTH, START = [0.3, 2.0, 0.1, 0.15], [0.5, 1.5, 0.15, 0.1]
THETA = 20_000


def theta_of(parameters):
    during, after, length, since, ancestral = parameters
    starts = [0, ancestral * since, ancestral * (since + length)]
    return ph.Piecewise(starts, [[1 / (ancestral * size), 0.5] for size in (after, during, 1)])


def compare(samples, seed):
    import moments

    # After the import, which resets the filters.
    warnings.simplefilter("ignore", bw.BoundwiseWarning)
    model = moments.Demographics1D.three_epoch
    data = moments.Spectrum(np.random.default_rng(seed).poisson(THETA * model(TRUTH, [samples]).filled(0)))

    def ours():
        return ph.fit_spectrum(data, theta_of, [*START, 1], loci=THETA)

    def judged(parameters):
        """The exact likelihood, so that both sides are held to one measure."""
        expected = moments.Spectrum([0, *ph.expected_spectrum(samples, theta_of([*parameters, 1])), 0])
        return moments.Inference.ll_multinom(expected, data)

    fit, theirs = ours(), []
    best = judged(fit.estimate[:4])
    for optimise in (moments.Inference.optimize_log_fmin, moments.Inference.optimize_log):
        start = time.perf_counter()
        found = optimise(START, data, model, lower_bound=[1e-3] * 4, upper_bound=[100, 100, 5, 5])
        theirs.append((time.perf_counter() - start, best - judged(found)))
    seconds, shortfall = min(theirs, key=lambda run: (run[1] > 0.1, run[0] if run[1] <= 0.1 else run[1]))
    assert shortfall > -0.01
    return seconds, _harness.median_seconds(ours, 5), shortfall


def main():
    args = _harness.parser(__doc__).parse_args()
    if importlib.util.find_spec("moments") is None:
        print("Skipped: install moments from benches/requirements/phasetype.txt")
        return
    rows = []
    for samples, runs in [(100, 1)] if args.quick else [(20, 3), (100, 3)]:
        slow, fast, shortfalls = zip(*(compare(samples, seed) for seed in range(runs)), strict=True)
        slow, fast = statistics.median(slow), statistics.median(fast)
        rows.append(
            [
                f"{samples:,}",
                runs,
                f"{1e3 * slow:,.0f}",
                f"{1e3 * fast:.0f}",
                f"{slow / fast:.1f}",
                f"{max(shortfalls):.3f}",
            ]
        )
    version = importlib.metadata.version("moments-popgen")
    header = [
        "Genomes",
        "Spectra",
        f"moments {version} (ms)",
        "boundwise (ms)",
        "Times faster",
        "Most that moments' ln L is lower",
    ]
    data = np.random.default_rng(0).poisson(THETA * ph.expected_spectrum(1000, theta_of([*TRUTH, 1])))
    seconds = _harness.median_seconds(
        lambda: ph.fit_spectrum(data, theta_of, [*START, 1], samples=1000, loci=THETA), 5
    )
    _harness.publish(
        args, _harness.table(header, rows), f"boundwise fits 1,000 genomes in {1e3 * seconds:.0f} ms."
    )


if __name__ == "__main__":
    main()
