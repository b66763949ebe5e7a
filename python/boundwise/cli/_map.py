"""`boundwise map`: the most probable assignment for a model file."""

import math
import time
from typing import TYPE_CHECKING, Any

import click

from boundwise import _files, _progress
from boundwise._text import for_terminal
from boundwise._warnings import warn
from boundwise.cli import _cluster, _common, _problem
from boundwise.cli._logz_display import REASONS, outward
from boundwise.graphical import _query_file
from boundwise.graphical._model import Model
from boundwise.graphical._most_probable import MostProbable, most_probable

if TYPE_CHECKING:
    from rich.console import RenderableType


@click.command("map")
@_problem.model_argument
@click.argument("variables", metavar="[VARIABLE]...", nargs=-1)
@click.option("--query", metavar="FILE", help="Read the variables to maximise from a .query file.")
@_problem.evidence_option
@_common.time_option
@_common.memory_option
@click.option("--tolerance", default=0.01, show_default=True, help="Stop once the bounds are this close.")
@_common.confidence_option
@_common.seed_option
@_common.threads_option
@_cluster.scheduler_option
@click.option(
    "-o",
    "--output",
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Write the assignment as a .MPE file, or as a .MMAP file if variables are named.",
)
@_common.plot_option
@_common.json_option
@_problem.verbose_option
def command(
    model_file: str,
    variables: tuple[str, ...],
    query: str | None,
    evidence: tuple[str, ...],
    scheduler: str | None,
    output: str | None,
    plot: str | None,
    as_json: bool,
    verbose: bool,
    **options: Any,
) -> None:
    """Find the most probable assignment.

    All variables are maximised (MPE) unless some are named. The others are then summed out (marginal MAP).
    The bounds say how much better the best assignment can be, whenever the run stops, also on Ctrl-C.

    \b
    Example:
      boundwise map asia.bif -e xray=yes
      boundwise map model.uai --query model.uai.query --time 60 -o model.uai.MMAP
    """
    if variables and query is not None:
        raise click.UsageError("name the variables or give --query, not both")
    is_marginal = bool(variables) or query is not None
    if is_marginal and output is not None and output.upper().endswith(".MPE"):
        raise click.UsageError("a .MPE file holds all variables; with only some, write a .MMAP file")
    _common.protect_inputs([model_file, *evidence, query or model_file], [output, plot])
    model, findings = _problem.load(model_file, evidence)
    chosen: list[Any] | None = list(variables) or None
    if query is not None:
        chosen = [model._name(index) for index in _query_file.read(query, len(model.variables))]
    status = _Status()
    with _cluster.connected(scheduler) as executor, _progress.live(status.render):
        callback = status if _progress.on_terminal() else None
        result = most_probable(
            model, findings, variables=chosen, executor=executor, callback=callback, **options
        )
    _problem.print_schedule(result, verbose)
    if output is not None:
        _write(output, model, result, is_marginal or output.upper().endswith(".MMAP"))
    if as_json:
        _common.print_json(result.to_dict())
    else:
        click.echo(_report(result, has_evidence=bool(findings)))
    _common.save_plot(plot, result.plot)
    _common.exit_if_interrupted(result.stopped)


def _write(path: str, model: Model, result: MostProbable, is_marginal: bool) -> None:
    if result.assignment is None:
        warn(f"no assignment with mass was found, so {_files.name_of(path)} was not written")
        return
    numbers = [len(result.assignment)]
    for name, state in result.assignment.items():
        variable = name if isinstance(name, int) else model._variable(name)
        numbers += [variable] * is_marginal + [model._states(variable).index(state)]
    _files.write_text(path, f"{'MMAP' if is_marginal else 'MPE'}\n{' '.join(map(str, numbers))}\n")


def _report(result: MostProbable, *, has_evidence: bool) -> str:
    if result.upper == -math.inf:
        return "no assignment" + (" that fits the evidence" if has_evidence else "") + " has any mass"
    if result.exact:
        rows = [["ln mass", f"{round(result.lower, 8) + 0.0:.8f}, proved to be the most"]]
    else:
        lower, upper = outward(result.lower, result.upper, 4)
        basis = f"with {100 * result.confidence:g}% confidence" if result._is_sampled() else "for certain"
        rows = [
            [
                "ln mass",
                "no assignment with mass found yet" if result.assignment is None else f"at least {lower}",
            ],
            ["the best", f"at most {upper}, or {result.width:.3g} more, {basis}"],
        ]
    rows.append(["stopped", f"{REASONS.get(result.stopped, result.stopped)} ({result.seconds:.3g} s)"])
    states = [[for_terminal(name), for_terminal(state)] for name, state in (result.assignment or {}).items()]
    return "\n\n".join(map(_common.columns, [states, rows] if states else [rows]))


class _Status:
    """A callback that keeps the latest bounds for a line on the terminal."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._bounds = (-math.inf, math.inf)

    def __call__(self, result: MostProbable) -> None:
        self._bounds = (result.lower, result.upper)

    def render(self) -> "RenderableType":
        lower, upper = outward(*self._bounds, 3)
        seconds = time.monotonic() - self._start
        return f"{seconds:6.1f} s  best found {lower}, best possible {upper}; Ctrl-C stops and keeps it"
