"""`boundwise logz`: bounds on ln Z for a model file."""

import math
from typing import Any

import click

from boundwise import _files, _progress, examples
from boundwise.cli import _cluster, _common, _counts, _logz_display, _problem
from boundwise.graphical._partition import INTERVALS, METHODS, log_partition
from boundwise.graphical._partition_result import LogPartition

_DEMO_SIDE = 64
_DEMO_COUPLING = 1.0


@click.command("logz")
@_problem.model_argument
@_problem.evidence_option
@_common.time_option
@_common.memory_option
@click.option("--tolerance", default=0.01, show_default=True, help="Stop once the interval is this narrow.")
@click.option("--samples", type=float, metavar="INTEGER", help="Stop after this many samples.")
@_common.confidence_option
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option(
    "--interval",
    type=click.Choice(INTERVALS),
    default="anytime",
    show_default=True,
    help="Only anytime is valid for a run that stops by time or tolerance.",
)
@click.option("--ibound", type=int, help="Limit the variables of a mini-bucket.  [default: as memory allows]")
@click.option("--presolve/--no-presolve", default=True, show_default=True, help="Simplify the model first.")
@click.option("--expansions-per-sample", default=10, show_default=True, help="Search steps, for dis.")
@_common.seed_option
@_common.threads_option
@_cluster.scheduler_option
@click.option(
    "-o",
    "--output",
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Write the estimate as a .PR file, which holds log10 Z.",
)
@click.option("--competition", is_flag=True, help="Print the lines of the Model Counting Competition.")
@_common.plot_option
@_common.json_option
@_problem.verbose_option
def command(
    model_file: str,
    evidence: tuple[str, ...],
    scheduler: str | None,
    output: str | None,
    competition: bool,
    plot: str | None,
    as_json: bool,
    verbose: bool,
    **options: Any,
) -> None:
    """Bound ln Z, the log-probability of evidence, or a model count.

    The bounds tighten until the first limit is reached. They are valid whenever the run stops, also on
    Ctrl-C.

    \b
    Example:
      boundwise logz model.uai -e model.uai.evid --time 30 -o model.uai.PR
      boundwise logz asia.bif -e xray=yes -e smoke=no --json
      boundwise logz formula.cnf --competition
    """
    if competition and as_json:
        raise click.UsageError("--competition and --json are two forms of output; choose one")
    _common.protect_inputs([model_file, *evidence], [output, plot])
    model, findings = _problem.load(model_file, evidence)
    history = _logz_display.History(options["time"])
    watcher = history if _progress.on_terminal() else None
    with _cluster.connected(scheduler) as executor, _progress.live(history.render):
        result = log_partition(model, findings, executor=executor, callback=watcher, **options)
    _problem.print_schedule(result, verbose)
    has_weights = model._native.is_weighted_formula()
    # Only a finding that is a state keeps a count whole.
    weighted = has_weights is not False or not all(isinstance(finding, int) for finding in findings.values())
    if as_json:
        _common.print_json(result.to_dict())
    elif competition:
        click.echo(_counts.competition_lines(result, weighted=weighted))
    else:
        more = [] if has_weights is None else _counts.rows(result, weighted=weighted)
        click.echo(_logz_display.report(result, more))
    if output is not None:
        _files.write_text(output, f"PR\n{result.estimate / math.log(10)!r}\n")
    _common.save_plot(plot, result.plot)
    _common.exit_if_interrupted(result.stopped)


def demo(seconds: float = 10.0) -> None:
    model = examples.ising_grid(_DEMO_SIDE, coupling=_DEMO_COUPLING)
    click.echo(
        f"ln Z of a {_DEMO_SIDE} x {_DEMO_SIDE} spin glass, a sum of 2^{_DEMO_SIDE**2} terms.\n"
        f"Exact elimination would need a table of at least 2^{_DEMO_SIDE} numbers. "
        "Ctrl-C stops and keeps the bounds.\n"
    )
    history = _logz_display.History(seconds)
    # The rows stay on the screen, so they are printed as they come rather than redrawn.
    click.echo(_logz_display.HEADER)

    def watch(result: LogPartition) -> None:
        history(result)
        while history.rows:
            click.echo(history.rows.pop())

    result = log_partition(model, time=seconds, seed=1, callback=watch)
    click.echo(f"{_logz_display.row(result)}\n\n{_logz_display.report(result)}")
    _common.exit_if_interrupted(result.stopped)
