"""`boundwise fit`: a history of population size from the site-frequency spectra, locus by locus or pooled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from boundwise import phasetype as ph
from boundwise._results import plain
from boundwise.cli import _common, _spectra_file
from boundwise.cli._spectra_file import Reading, Spectra
from boundwise.phasetype._arrays import Floats, Integers
from boundwise.phasetype._spectra.reading import Spectrum
from boundwise.phasetype._summary import METHODS, figure, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class _History:
    """A family of histories. Its positive parameters are coalescence rates."""

    labels: list[str]
    theta_of: Callable[[Floats], Any]
    # The initial parameters, in units of the constant rate that explains the number of mutations.
    initial: list[float]
    positive: list[bool]

    @property
    def names(self) -> list[str]:
        pairs = zip(self.labels, self.positive, strict=True)
        return [f"rate, time {label}" if is_rate else label for label, is_rate in pairs]


def _epochs(starts: Sequence[float], mutation_rate: float) -> _History:
    labels = [f"{start:g} to {end:g}" for start, end in zip(starts, [*starts[1:], math.inf], strict=True)]

    def theta_of(rates: Floats) -> ph.Piecewise:
        return ph.Piecewise(starts, [[rate, mutation_rate] for rate in rates])

    return _History(labels, theta_of, [1.0] * len(starts), [True] * len(starts))


def _growth(mutation_rate: float) -> _History:
    def theta_of(parameters: Floats) -> Callable[[float], tuple[float, float]]:
        rate, growth = parameters.tolist()
        return lambda time: (rate * math.exp(growth * time), mutation_rate)

    return _History(["0", "growth rate"], theta_of, [1.0, 0.5], [True, False])


def _fit(spectra: Spectra, mutation_rate: float, history: _History, pooled: bool, **options: Any) -> ph.Fit:
    """`history` has `mutation_rate`, which the loci's own rates then multiply."""
    rows, samples, counts = spectra.rows, spectra.samples, spectra.counts
    sizes = spectra.loci * (1.0 if spectra.mutation_rates is None else spectra.mutation_rates)
    # Watterson's estimator.
    tree_length = 2 * sum(1 / size for size in range(1, samples))
    rate = mutation_rate * tree_length * (counts @ sizes) / max(counts @ np.nansum(rows, axis=1), 1e-9)
    initial = rate * np.array(history.initial)
    options |= {"counts": counts, "positive": history.positive, "names": history.names}
    if pooled:
        spectrum = Spectrum(rows, samples, spectra.folded)
        return ph.fit_spectrum(spectrum, history.theta_of, initial, loci=sizes, **options)
    scales = None if spectra.mutation_rates is None else {"mutation": spectra.mutation_rates}
    graph, observations = ph.coalescent(samples, rows, folded=spectra.folded), rows.astype(np.int64)
    return ph.fit(graph, history.theta_of, observations, initial, scales=scales, **options)


def _sizes(result: ph.Fit, history: _History, ploidy: int) -> tuple[Floats, Floats]:
    """The population size for each coalescence rate, and its interval."""
    with np.errstate(divide="ignore", over="ignore"):
        rates = history.positive
        return 1 / (ploidy * result.estimate[rates]), 1 / (ploidy * result.interval[rates, ::-1])


def _report(result: ph.Fit, history: _History, ploidy: int, spectra: Spectra) -> str:
    def cells(estimate: float, interval: Floats) -> list[str]:
        return [figure(estimate), span(*interval)]

    rows = [["time", "coalescence rate", "95% interval", "population size", "95% interval", ""]]
    for index, size in enumerate(zip(*_sizes(result, history, ploidy), strict=True)):
        rate = cells(result.estimate[index], result.interval[index])
        rows.append([history.labels[index], *rate, *cells(*size), result._notes[index]])
    loci = round(float(spectra.counts @ spectra.loci))
    kind = ", folded" * spectra.folded + ", pooled" * (result.likelihood == "composite")
    lines = [
        f"{loci:,} {'locus' if loci == 1 else 'loci'} of {spectra.samples} samples{kind}, fitted by "
        f"{METHODS[result.method]}",
        "",
        _common.columns(rows, "<><><"),
        "",
    ]
    if not history.positive[-1]:
        growth, interval = cells(result.estimate[-1], result.interval[-1])
        lines.append(f"growth rate {growth} {interval}: the size at time t is size(0) exp(-growth t)")
    lines.append(f"population size = 1 / {'rate' if ploidy == 1 else f'({ploidy} rate)'}")
    lines.append(f"log-likelihood {result.log_likelihood:.2f} ({result.likelihood}), AIC {result.aic:.2f}")
    if result.r_hat is not None and result.ess is not None:
        lines.append(f"R-hat at most {result.r_hat.max():.3f}, ESS at least {result.ess.min():.0f}")
    return "\n".join(lines)


def _draw(result: ph.Fit) -> "Axes":
    ax = result.plot(labels=["coalescence rate of a pair", "mutation rate"])
    ax.set_xlabel("time before the present")
    return ax


def _parse_epochs(_context: click.Context, _option: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        starts = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        starts = []
    starts = [0.0, *starts] if starts and starts[0] > 0 else starts
    if not starts or starts[0] != 0 or not (np.diff([*starts, math.inf]) > 0).all():
        raise click.BadParameter(
            f"expected the increasing times at which epochs start, such as 0,0.3, not {text!r}"
        )
    return starts


@click.command("fit")
@click.argument("spectra_file", metavar="SPECTRA")
@click.option("--mutation-rate", type=float, help="Of one lineage, for each locus and unit of time.")
@click.option(
    "--epochs",
    metavar="0,T1,...",
    callback=_parse_epochs,
    help="Times at which epochs of constant size start.",
)
@click.option(
    "--pooled", is_flag=True, help="Fit the sum of the spectra. It suits many samples and recombination."
)
@click.option("--folded", is_flag=True, help="The ancestral allele is unknown.")
@click.option(
    "--samples", type=click.IntRange(2), help="The number of genomes.  [default: as the file shows]"
)
@click.option(
    "--loci",
    type=click.FloatRange(0, min_open=True),
    help="With --pooled, the number of loci in all of the file.",
)
@click.option("--population", metavar="NAME", help="With --pooled, the one to fit of a joint spectrum.")
@click.option("--unlinked", is_flag=True, help="With --pooled, neighbouring rows are independent.")
@click.option("--growth", is_flag=True, help="Fit exponential growth or decline.")
@click.option(
    "--method", type=click.Choice(list(METHODS)), default="mle", show_default=True, help="How to fit."
)
@click.option(
    "--likelihood",
    type=click.Choice(["auto", "exact", "bffg"]),
    default="auto",
    show_default=True,
    help="How to compute it.",
)
@click.option(
    "--draws", type=int, help="Draws for each MCMC chain, or SVGD particles.  [default: 1000, or 100]"
)
@click.option(
    "--ploidy",
    type=click.IntRange(1),
    default=1,
    show_default=True,
    help="2 gives sizes in diploid individuals.",
)
@_common.seed_option
@_common.threads_option
@_common.json_option
@_common.plot_option
@click.option(
    "--plot-expected",
    type=_common.OUTPUT_FILE,
    callback=_common._check_plot,
    help="Save a picture of observed against expected.",
)
def command(
    spectra_file: str,
    mutation_rate: float | None,
    pooled: bool,
    folded: bool,
    samples: int | None,
    loci: float | None,
    population: str | None,
    epochs: list[float] | None,
    growth: bool,
    ploidy: int,
    as_json: bool,
    plot: str | None,
    plot_expected: str | None,
    **options: Any,
) -> None:
    """Fit a history of population size to site-frequency spectra.

    SPECTRA is a table with a row for each locus. Its columns xi1, xi2, ... count the mutations that 1, 2, ...
    samples carry, up to one fewer than all. A column "loci" says how many loci a row stands for, and a column
    "mutation_rate" may take the place of --mutation-rate. Time runs back from the present, in the unit of the
    mutation rate. Without --epochs or --growth the size is constant.

    With --pooled, SPECTRA may also be a file of dadi's or ANGSD's. Each row is then a block of the genome,
    and the intervals allow for linkage within blocks and between neighbours.

    \b
    Example:
      boundwise fit spectra.csv --mutation-rate 0.8 --epochs 0,0.3
      boundwise fit spectra.csv --mutation-rate 0.8 --growth --plot history.png
      boundwise fit joint.fs --pooled --population YRI --loci 4e6 \\
          --mutation-rate 2e-8 --epochs 0,5000 --ploidy 2
    """
    if mutation_rate is not None and not 0 < mutation_rate < math.inf:
        raise click.BadParameter(
            f"it must be positive, not {mutation_rate:g}", param_hint="'--mutation-rate'"
        )
    if growth and epochs is not None:
        raise click.UsageError("give either --epochs or --growth, not both")
    if not pooled and (options.pop("unlinked") or loci is not None or population is not None):
        raise click.UsageError("--loci, --population and --unlinked need --pooled")
    if pooled and options.pop("likelihood") == "bffg":
        raise click.UsageError("--pooled has a closed form, so it takes no --likelihood bffg")
    _common.protect_inputs([spectra_file], [plot, plot_expected])
    reading = Reading(pooled, folded, samples, loci, population, mutation_rate is not None)
    spectra = _spectra_file.read(spectra_file, reading)
    if mutation_rate is None:
        if spectra.mutation_rates is None:
            raise click.UsageError('give --mutation-rate, or a table with a column "mutation_rate"')
        mutation_rate = 1.0
    if pooled:
        del options["threads"]
    history = _growth(mutation_rate) if growth else _epochs(epochs or [0.0], mutation_rate)
    result = _fit(spectra, mutation_rate, history, pooled, **options)
    if as_json:
        sizes, intervals = _sizes(result, history, ploidy)
        extras = {"parameters": result.names, "population_size": sizes, "population_size_interval": intervals}
        _common.print_json(result.to_dict() | plain(extras))
    else:
        click.echo(_report(result, history, ploidy, spectra))
    _common.save_plot(plot, lambda: _draw(result))
    _common.save_plot(plot_expected, result.plot_expected)
    _common.exit_if_interrupted(result.stopped)


def _simulate(samples: int, loci: int, theta: ph.Piecewise, mutation_rate: float) -> Integers:
    """Draws trees, and then mutations on the branches with each number of descendants."""
    trees = ph.coalescent(samples)
    lengths = ph.path_to_rewards(trees, trees.sample_paths(theta, loci, seed=1), lambda vertex: vertex[0])
    return np.random.default_rng(1).poisson(mutation_rate * lengths)


def demo() -> None:
    starts, rates, mutation_rate = [0.0, 0.2, 0.5], np.array([0.5, 4.0, 1.0]), 0.8
    history = _epochs(starts, mutation_rate)
    click.echo("A simulated population went through a bottleneck: its true sizes were 2, 0.25 and 1.\n")
    spectra, counts = np.unique(
        _simulate(5, 20_000, history.theta_of(rates), mutation_rate), axis=0, return_counts=True
    )
    loci = Spectra(spectra.astype(np.float64), 5, False, counts.astype(np.float64), np.ones(len(counts)))
    result = _fit(loci, mutation_rate, history, False, seed=1)
    click.echo(_report(result, history, 1, loci))
    graph = ph.coalescent(5, spectra)
    check = ph.log_likelihood(
        graph, history.theta_of(result.estimate), spectra, counts=counts, method="bffg", paths=50, seed=1
    )
    click.echo(
        f"the same by BFFG, from {50 * counts.sum():,} guided paths: "
        f"{check.estimate:.2f} +- {check.standard_error:.2f}"
    )
