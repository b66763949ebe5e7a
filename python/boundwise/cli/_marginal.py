"""`boundwise marginal`: bounds on marginal probabilities for a model file."""

import itertools
from collections.abc import Sequence
from time import monotonic
from typing import Any

import click
import numpy as np

from boundwise import _files, _progress
from boundwise._text import counted, for_terminal
from boundwise._warnings import warn
from boundwise.cli import _cases, _cluster, _common, _problem
from boundwise.graphical import _probability
from boundwise.graphical._evidence import Finding
from boundwise.graphical._lazy import LazyModel
from boundwise.graphical._marginal import METHODS, marginal, marginals
from boundwise.graphical._marginal_result import Marginal, Marginals
from boundwise.graphical._model import Model

_MOST_SHOWN_AFTER_INTERRUPT = 5000
_ENDINGS = {
    "time": "the time ran out",
    "steps": "the steps ran out",
    "converged": "the method can do no more within the memory",
    "memory": "the system gave no more memory",
    "interrupt": "interrupted",
}


@click.command("marginal")
@_problem.model_argument
@click.argument("variables", metavar="[VARIABLE]...", nargs=-1)
@_problem.evidence_option
@click.option(
    "--cases", metavar="FILE", help="A CSV file of cases, with a column for each observed variable."
)
@click.option("--explain", is_flag=True, help="Show the tree of messages behind each variable's bounds.")
@click.option("--tolerance", default=1e-3, show_default=True, help="Stop once the intervals are this narrow.")
@click.option(
    "--relative-tolerance", type=float, help="Also wait until each is within this share of its lower end."
)
@_common.time_option
@_common.memory_option
@click.option(
    "--steps", type=float, metavar="INTEGER", help="Expand at most this many variables for each query."
)
@_common.confidence_option
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@_common.seed_option
@_common.threads_option
@_cluster.scheduler_option
@click.option(
    "-o",
    "--output",
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Write the estimates of all variables as a .MAR file, or with --cases the table as CSV.",
)
@click.option(
    "--dot",
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Write each variable's tree of messages for Graphviz.",
)
@_common.plot_option
@_common.json_option
@_problem.verbose_option
def command(
    model_file: str,
    variables: tuple[str, ...],
    evidence: tuple[str, ...],
    cases: str | None,
    explain: bool,
    scheduler: str | None,
    output: str | None,
    dot: str | None,
    plot: str | None,
    as_json: bool,
    verbose: bool,
    **options: Any,
) -> None:
    """Bound P(VARIABLE | evidence), for all variables unless some are named.

    The answer is exact where that is affordable. The bounds are valid whenever the run stops, also on Ctrl-C.

    With --cases, the result is a CSV table with a row for each case. An empty cell is not observed, and -e
    holds in every case. There is then no time limit, unless --time gives one for all cases together.

    \b
    Example:
      boundwise marginal asia.bif lung -e xray=yes -e smoke=no --explain
      boundwise marginal model.uai -e model.uai.evid --time 30 -o model.uai.MAR
      boundwise marginal asia.bif lung tub --cases patients.csv -o risks.csv
    """
    _common.protect_inputs([model_file, *evidence, *filter(None, [cases])], [output, dot, plot])
    if cases is not None:
        _cases.check_options()
    model, findings = _problem.load(model_file, evidence)
    names = list(dict.fromkeys(model._name(model._variable(variable)) for variable in variables))
    with _cluster.connected(scheduler) as executor:
        helped = options | {"executor": executor}
        if cases is not None:
            _cases.run(model, findings, names or None, (cases, output), as_json, helped)
            return
        # A .MAR file has no names, so it must hold every variable.
        results = _solve(model, findings, names if names and output is None else None, helped)
    _problem.print_schedule(results, verbose)
    if output is not None:
        _files.write_text(output, _as_mar(model, results))
    stops = results._answers.stops()
    shown = Marginals({name: results[name] for name in names}) if names else results
    if "interrupt" in stops:
        shown = _first_of(shown)
    proofs = _proofs(model, findings, shown, options) if explain or dot else {}
    if as_json:
        data = {str(name): result.to_dict() for name, result in shown._passing_items()}
        for name, proof in proofs.items() if explain else ():
            data[str(name)]["explanation"] = proof.explain().to_dict()
        _common.print_json(next(iter(data.values())) if len(variables) == 1 else data)
    else:
        click.echo(_report(shown, {model._name(variable): found for variable, found in findings.items()}))
        for proof in proofs.values() if explain else ():
            click.echo(f"\n{proof.explain()}")
    if dot is not None:
        _files.write_text(dot, "".join(proof.explain().to_dot() for proof in proofs.values()))
    _common.save_plot(plot, shown.plot)
    for stopped in [*stops, *(proof.stopped for proof in proofs.values())]:
        _common.exit_if_interrupted(stopped)


def _solve(
    model: Model, findings: dict[int, Finding], names: Sequence[str | int] | None, options: dict[str, Any]
) -> Marginals:
    count = model._native.variable_count() if names is None else len(names)
    with _progress.progress("marginals", count) as bar:

        def watch(results: Marginals) -> None:
            bar.done = count - results._answers.stops().get("running", 0)
            bar.note = f"widest interval {results._answers.widest():.2g}"

        callback = watch if _progress.on_terminal() and count else None
        return marginals(model, findings, variables=names, callback=callback, **options)


def _first_of(results: Marginals) -> Marginals:
    """As many results as can be printed at once. Whoever pressed Ctrl-C does not want to wait for more."""
    if len(results) <= _MOST_SHOWN_AFTER_INTERRUPT:
        return results
    warn(
        f"interrupted, so only the first {_MOST_SHOWN_AFTER_INTERRUPT:,} of {len(results):,} variables are "
        "shown; a file given with -o has the estimates of all"
    )
    return Marginals(itertools.islice(results.items(), _MOST_SHOWN_AFTER_INTERRUPT))


def _proofs(
    model: Model, findings: dict[int, Finding], results: Marginals, options: dict[str, Any]
) -> dict[Any, Marginal]:
    """For each variable, a result with a tree of messages. Those that have none get a short local run."""
    bare = [name for name, result in results.items() if result._proof is None]
    if not bare or any(result.stopped == "interrupt" for result in results.values()):
        return results
    local: dict[str, Any] = options | {"method": "aebp", "time": min(options["time"], 2.0)}
    return results | marginals(model, findings, variables=bare, **local)


def _report(results: Marginals, findings: dict[Any, Finding]) -> str:
    """A table with a row for each state. It has no bounds if all marginals are exact."""
    rows = [["variable", "state", "estimate", "lower", "upper", ""]]
    endings, seconds, factors = set(), 0.0, 0
    for name, result in results._passing_items():
        endings.add(result.stopped)
        seconds, factors = max(seconds, result.seconds), result.factors_used
        first = [for_terminal(name), "observed" if isinstance(findings.get(name), int) else result._basis()]
        for cells in result._table():
            rows.append([first[0], *cells, first[1]])
            first = ["", ""]
    all_exact = endings <= {"exact"}
    if all_exact:
        rows = [[*row[:3], "" if row[-1] == "exact" else row[-1]] for row in rows]
        rows[0][2] = "probability"
    summary = f"{'exact' if all_exact else 'bounds'} in {seconds:.3g} s"
    if len(results) == 1:
        summary += f", from {counted(factors, 'factor')}"
    summary += "".join(f"; {text}" for stopped, text in _ENDINGS.items() if stopped in endings)
    return f"{_common.columns(rows)}\n\n{summary}"


def _as_mar(model: Model, results: Marginals) -> str:
    """`results` must be those of all variables."""
    layout = "".join(f" {count}{' %.12g' * count}" for count in model.cardinalities)
    return f"MAR\n{len(results)}{layout % tuple(results._answers.estimates().tolist())}\n"


def demo() -> None:
    coupling, field = 0.1, 0.3
    spins = np.array([-1.0, 1.0])
    alone, together = np.exp(field * spins), np.exp(coupling * np.outer(spins, spins))

    def factors_of(site: tuple[int, int]) -> list[Any]:
        x, y = site
        neighbours = [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]
        return [((site,), alone), *(((site, other), together) for other in neighbours)]

    click.echo(
        f"P(spin up) at one site of an infinite grid, with coupling {coupling} and field {field}.\n"
        "Each row is certain, whatever the rest of the grid holds.\n\n"
        "sites read  factors  bounds"
    )
    grid, next_row = LazyModel(lambda _site: 2, factors_of), 1

    def show(result: Marginal) -> None:
        nonlocal next_row
        if result.steps >= next_row or result.stopped != "running":
            next_row = 2 * result.steps
            bounds = _probability.interval(result.lower[1], result.upper[1])
            click.echo(f"{result.steps:10}  {result.factors_used:7}  {bounds}")

    start = monotonic()
    result = marginal(grid, (0, 0), callback=show)
    click.echo(
        f"\nEstimate {result.estimate[1]:.4f}, in {monotonic() - start:.2f} s. Why the second row holds:\n"
    )
    click.echo(str(marginal(grid, (0, 0), steps=2).explain()))
    _common.exit_if_interrupted(result.stopped)
