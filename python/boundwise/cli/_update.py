"""`boundwise update`: one ensemble update between two files, for a simulator that runs elsewhere."""

import re
from typing import TYPE_CHECKING, Any, Literal

import click
import numpy as np
from numpy.typing import NDArray

from boundwise import _files, _options, _plot
from boundwise import ensemble as en
from boundwise.cli import _common
from boundwise.ensemble import _labels, _observation_files
from boundwise.ensemble._grid import Grid
from boundwise.ensemble._member_files import EnsembleFile, written
from boundwise.errors import EvidenceError, FormatError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _numbers(_context: click.Context, _option: click.Parameter, text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"expected numbers with commas between, such as 0,1.5, not {text!r}"
        ) from None


def _smoothing(_context: click.Context, _option: click.Parameter, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _grid(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r"[1-9]\d{0,8}([x,][1-9]\d{0,8}){1,2}", text, re.ASCII | re.IGNORECASE):
        raise click.BadParameter(f"expected NYxNX or NZxNYxNX, such as 40x60, not {text!r}")
    return tuple(map(int, re.findall(r"\d+", text)))


@click.command("update")
@click.argument("ensemble_file", metavar="ENSEMBLE")
@click.argument("observations_file", metavar="OBSERVATIONS")
@click.option(
    "--means",
    required=True,
    callback=_numbers,
    metavar="M0,M1,...",
    help="What each class gives without noise.",
)
@click.option(
    "--sd",
    required=True,
    callback=_numbers,
    metavar="SD",
    help="Standard deviation of the noise, or one for each class.",
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Where to write the new ensemble: CSV, .npy or GSLIB, by its name.",
)
@click.option("--row", type=click.IntRange(min=1), help="The row of OBSERVATIONS to use, counted from 1.")
@click.option(
    "--column", metavar="NAME", help="The column of OBSERVATIONS to use, if it has a row for each site."
)
@click.option(
    "--grid",
    callback=_grid,
    metavar="[NZx]NYxNX",
    help="The sites are the cells of a grid, with x changing fastest.",
)
@click.option(
    "--hard", "hard_file", metavar="FILE", help="Known classes, as from wells, laid out like OBSERVATIONS."
)
@click.option(
    "--missing", type=float, metavar="CODE", help='A number that stands for "no value", such as -999.25.'
)
@click.option(
    "--order",
    type=int,
    default=1,
    show_default=True,
    help="On a line, how many sites before it a site depends on.",
)
@click.option(
    "--smoothing",
    default="auto",
    show_default=True,
    callback=_smoothing,
    metavar="auto|NUMBER",
    help="The count added to each pair of neighbouring classes, or auto to learn a prior.",
)
@click.option(
    "--method",
    type=click.Choice(["optimal", "independent"]),
    default="optimal",
    show_default=True,
    help="Change members as little as possible, or draw new ones.",
)
@_common.seed_option
@_common.threads_option
@_common.json_option
@_common.plot_option
def command(
    ensemble_file: str,
    observations_file: str,
    means: list[float],
    sd: list[float],
    output: str,
    row: int | None,
    column: str | None,
    grid: tuple[int, ...] | None,
    hard_file: str | None,
    missing: float | None,
    order: int,
    smoothing: float | Literal["auto"],
    method: Literal["optimal", "independent"],
    seed: int | None,
    threads: int | None,
    as_json: bool,
    plot: str | None,
) -> None:
    """Update an ensemble of classes by noisy observations.

    ENSEMBLE has a row for each member and a column for each site, with classes 0, 1, ... OBSERVATIONS has
    one number for each site, in a row or a column; an empty cell or NA is not observed. Both are CSV, .npy or
    GSLIB. On a grid, OBSERVATIONS may be a map, and a cell that is negative or missing in every member is
    inactive.

    \b
    Example:
      boundwise update members.csv observed.csv --means 0,1 --sd 2 -o updated.csv
      boundwise update members.npy log.csv --row 12 --means 0,1,2.5 --sd 0.8 -o next.npy
      boundwise update facies.gslib seismic.gslib --grid 50x50 --means 0,1 --sd 1.5 -o new.gslib
    """
    _common.protect_inputs([ensemble_file, observations_file, *filter(None, [hard_file])], [output, plot])
    if len(means) < 2 or len(sd) not in (1, len(means)):
        raise click.UsageError("--means needs a number for each class, and --sd one number or as many")
    if row is not None and column is not None:
        raise click.UsageError("give --row or --column, not both")
    seed = _options.seed(seed)
    source = EnsembleFile.read(ensemble_file, len(means), grid)
    before, grid, active = source.members, source.grid, source.active

    def read(path: str, row: int | None = None, column: str | None = None) -> NDArray[np.float64]:
        values = _observation_files.read(path, source, row, column)
        unused = (values == missing) | (False if active is None else ~active)
        return _labels.attach(np.where(unused, np.nan, values), _labels.of(values, -1), -1)

    readings = read(observations_file, row, column)
    logs, observed = np.asarray(en.gaussian(readings, means, sd)), ~np.isnan(np.asarray(readings))
    if hard_file is not None:
        known = _known_classes(read(hard_file), len(means), hard_file)
        logs, observed = logs + known, observed | (known < 0).any(axis=-1)
    after = en.update(
        before,
        logs,
        grid=grid,
        active=active,
        order=order,
        smoothing=smoothing,
        method=method,
        seed=seed,
        threads=threads,
    )
    source.write_like(output, after)

    if active is not None:
        before, after = before[:, active], after[:, active]
    changed, seen = int(np.count_nonzero(before != after)), int(np.count_nonzero(observed))
    members, sites = after.shape
    inactive = source.members.shape[1] - sites
    if as_json:
        sizes: dict[str, Any] = {"members": members, "sites": sites, "observed": seen}
        sizes |= {"grid": grid, "inactive": inactive} if grid else {}
        _common.print_json(
            {"changed": changed, "entries": after.size, **sizes, "seed": seed, "output": output}
        )
    else:
        where = f"grid: {written(grid)}, inactive: {inactive}" if grid else f"sites: {sites}"
        click.echo(f"changed {changed} of {after.size} entries ({changed / after.size:.1%})")
        click.echo(f"members: {members}, {where}, observed: {seen}; wrote {_files.name_of(output)}")
    if grid is None or active is None:
        _common.save_plot(plot, lambda: _picture(before, logs, after))
    else:
        _common.save_plot(plot, lambda: _maps(Grid(grid, active), before, after, len(means)))


def _known_classes(values: NDArray[np.float64], classes: int, path: str) -> NDArray[np.float64]:
    try:
        return np.asarray(en.hard(values, classes))
    except EvidenceError as error:
        raise FormatError(f"{error}", _files.name_of(path)) from None


def _maps(grid: Grid, before: NDArray[Any], after: NDArray[Any], classes: int) -> "Axes":
    from boundwise.ensemble._pictures import update_maps

    return update_maps(None, grid, before.astype(np.uint8), after.astype(np.uint8), classes, None, None)


def _picture(before: NDArray[Any], logs: NDArray[np.float64], after: NDArray[Any]) -> "Axes":
    from boundwise.ensemble._pictures import probability_image

    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    old, new = ((members[..., None] == np.arange(logs.shape[1])).mean(axis=0) for members in (before, after))
    ax = _plot.axes(size=(8.0, 2.6))
    probability_image(ax, np.stack([old, likelihoods / likelihoods.sum(axis=1, keepdims=True), new]), None)
    ax.images[0].set_interpolation("nearest")
    ax.set_yticks(range(3), ["before", "observations alone", "after"])
    return ax


def demo() -> None:
    """Filters a simulated well in three ways."""
    steps, sites, members, runs, noise = 60, 64, 20, 50, 2.0
    rng = np.random.default_rng(3)
    well, history = np.zeros(sites, dtype=np.int8), []
    for _ in range(steps):
        history.append(well := en.well_forecast(well, rng))
    truth = np.array(history)
    logs = en.gaussian(truth + rng.normal(0, noise, truth.shape), means=[0, 1], sd=noise)
    start = np.zeros((runs, members, sites), dtype=np.int8)
    results = {
        "fewest changes, learned prior": en.run_filter(start, en.well_forecast, logs, seed=1),
        "fewest changes, smoothing 2": en.run_filter(start, en.well_forecast, logs, smoothing=2, seed=1),
        "independent draws, smoothing 2": en.run_filter(
            start, en.well_forecast, logs, smoothing=2, method="independent", seed=1
        ),
    }
    click.echo(
        f"Water (#) breaks into a well of oil (.) with {sites} sites, seen under noise of sd {noise:g}."
    )
    click.echo(f"The filter is the mean of {runs} ensembles of {members} members; - and + lie in between.\n")
    water = next(iter(results.values())).probabilities[..., 1]
    for step in range(steps // 3 - 1, steps, steps // 3):
        click.echo(f"step {step + 1}  truth  {_shaded(truth[step])}\n         filter {_shaded(water[step])}")
    table = [["", "RMS error against the truth", "entries changed by an update"]]
    for name, result in results.items():
        error = np.sqrt(np.mean((result.probabilities[..., 1] - truth) ** 2))
        table.append([name, f"{error:.3f}", f"{result.changed.mean():.1%}"])
    click.echo("\n" + _common.columns(table, "<>>"))


def _shaded(probabilities: NDArray[Any]) -> str:
    return "".join(".-+#"[level] for level in np.digitize(probabilities, [0.25, 0.5, 0.75]))
