"""What the commands share: options, printing, and the exit status after Ctrl-C.

Results go to stdout, and everything else to stderr. Output paths are checked before the work starts,
so that a long run is not lost to a typing mistake.
"""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from boundwise import _files, _plot
from boundwise._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INTERRUPTED = 130


def check_output(_context: click.Context, _option: click.Parameter, path: str | None) -> str | None:
    """A callback for an option that names a file to write."""
    if path is not None and not os.path.isdir(folder := os.path.dirname(path) or os.curdir):
        raise click.BadParameter(f"there is no folder {folder!r}")
    return path


def protect_inputs(inputs: Sequence[str], outputs: Sequence[str | None]) -> None:
    """Refuses an output path that is one of the input files."""
    for output in outputs:
        if output is not None and os.path.isfile(output):
            for path in inputs:
                if os.path.isfile(path) and os.path.samefile(path, output):
                    raise click.UsageError(f"{output!r} is an input, so it will not be overwritten")


def _check_plot(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        require("matplotlib", extra="plot", purpose="--plot").use("agg")
        if _picture_format(path) not in ("png", "svg", "pdf", "jpg", "jpeg"):
            raise click.BadParameter(f"{path!r} must end in .png, .svg, .pdf or .jpg")
    return check_output(context, option, path)


def _picture_format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


OUTPUT_FILE = click.Path(dir_okay=False)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
plot_option = click.option(
    "--plot", type=OUTPUT_FILE, callback=_check_plot, help="Save a picture (.png, .svg, .pdf or .jpg)."
)
seed_option = click.option("--seed", type=int, help="Seed of the random numbers.  [default: a fresh one]")
threads_option = click.option(
    "--threads", type=int, help="Threads to use.  [default: RAYON_NUM_THREADS, OMP_NUM_THREADS, or all cores]"
)
time_option = click.option(
    "--time", type=float, default=10.0, show_default=True, help="Seconds to run, or inf for no limit."
)
memory_option = click.option("--memory", default="1GB", show_default=True, help="Memory to use at most.")
confidence_option = click.option(
    "--confidence", type=float, default=0.95, show_default=True, help="Probability that the interval holds."
)


def print_json(data: Mapping[str, Any]) -> None:
    """Prints a result's `to_dict()`."""
    click.echo(json.dumps(data, allow_nan=False))


def columns(rows: Sequence[Sequence[str]], align: str = "") -> str:
    """Rows of text as aligned columns. `align` has "<" or ">" for each column; the default is "<"."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layouts = [side + str(width) for side, width in zip(align.ljust(len(widths), "<"), widths, strict=True)]
    return "\n".join("  ".join(map(format, row, layouts)).rstrip() for row in rows)


def save_plot(path: str | None, draw: Callable[[], "Axes"]) -> None:
    """Saves the figure that `draw`, such as `result.plot`, makes. Does nothing without a path."""
    if path is None:
        return
    pyplot = _plot.pyplot()
    figure = draw().figure
    try:
        with _files.replacing(path) as file:
            pyplot.figure(figure).savefig(file, format=_picture_format(path), dpi=120)
    finally:
        pyplot.close(figure)


def exit_if_interrupted(stopped: str) -> None:
    """Call this last, once the result so far is printed."""
    if stopped == "interrupt":
        raise click.exceptions.Exit(INTERRUPTED)
