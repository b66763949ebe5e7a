"""`boundwise multistate`: the rates of a multi-state model, from a table with a row for each visit."""

import re
from collections.abc import Sequence
from typing import Any

import click

from boundwise import _tables
from boundwise import phasetype as ph
from boundwise._results import plain
from boundwise._text import for_terminal, listed, quoted
from boundwise.cli import _common
from boundwise.phasetype._multistate.table import key_of

# The first of these that a transition has parts its two states, so a name may hold the later ones.
_ARROWS = ("->", "→", ">", ":", "-")


def _words(texts: Sequence[str]) -> list[str]:
    """The items of an option that may be repeated, and may hold a list."""
    return [word.strip() for text in texts for word in text.split(",") if word.strip()]


def _state(word: str) -> Any:
    return int(word) if re.fullmatch(r"-?\d{1,15}", word, re.ASCII) else word


def _move(word: str, option: str) -> tuple[Any, Any]:
    ends = [end.strip() for end in word.split(next((arrow for arrow in _ARROWS if arrow in word), "-"))]
    if len(ends) != 2 or not all(ends):
        raise click.BadParameter(
            f"expected FROM-TO or FROM:TO, such as 1-2, not {quoted(word)}", param_hint=option
        )
    return _state(ends[0]), _state(ends[1])


def _assignment(text: str, option: str, form: str) -> tuple[Any, str]:
    name, _, value = text.rpartition("=" if "=" in text else ":")
    if not (name.strip() and value.strip()):
        raise click.BadParameter(f"expected {form}, not {quoted(text)}", param_hint=option)
    return _state(name.strip()), value.strip()


def _number(word: str, option: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise click.BadParameter(f"expected a number, not {quoted(word)}", param_hint=option) from None


def _covariates(texts: Sequence[str]) -> dict[str, Any]:
    covariates: dict[str, Any] = {}
    for text in texts:
        name, limited, moves = text.partition("=")
        if limited:
            covariates[name.strip()] = [_move(word, "'--covariates'") for word in _words([moves])]
        else:
            covariates |= dict.fromkeys(_words([text]))
    return covariates


def _matrix(result: ph.MultistateFit, duration: float) -> str:
    names = list(map(for_terminal, result.states))
    cells = [[f"{chance:.4f}" for chance in row] for row in result.transition_matrix(duration)]
    rows = [["from \\ to", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]
    return f"\nProbabilities from time 0 to {duration:g}\n\n" + _common.columns(rows, "<" + ">" * len(names))


@click.command("multistate")
@click.argument("visits_file", metavar="VISITS")
@click.option(
    "-t",
    "--transitions",
    metavar="FROM-TO,...",
    multiple=True,
    required=True,
    help="The moves that can happen directly. Write FROM:TO if a name has a hyphen.",
)
@click.option("--subject", metavar="COLUMN", default="id", show_default=True, help="Who was seen.")
@click.option("--time", metavar="COLUMN", default="years", show_default=True, help="When.")
@click.option("--state", metavar="COLUMN", default="state", show_default=True, help="In which state.")
@click.option(
    "--exact", metavar="STATE,...", multiple=True, help="Absorbing states whose time is exact, as with death."
)
@click.option(
    "--covariates",
    metavar="COLUMN,...",
    multiple=True,
    help="Columns that act on all rates. COLUMN=FROM-TO,... acts on only those.",
)
@click.option(
    "--categorical", metavar="COLUMN,...", multiple=True, help="Covariates whose numbers are levels."
)
@click.option("--epochs", metavar="T1,...", multiple=True, help="Times at which all rates may change.")
@click.option("--phases", metavar="STATE=N,...", multiple=True, help="States with N hidden phases.")
@click.option(
    "--set",
    "sets",
    metavar="CODE=STATE,...",
    multiple=True,
    help="A code that stands for any of some states.",
)
@click.option(
    "--method",
    type=click.Choice(["mle", "mcmc", "svgd"]),
    default="mle",
    show_default=True,
    help="How to fit.",
)
@click.option(
    "--draws", type=int, help="Draws for each MCMC chain, or SVGD particles.  [default: 1000, or 100]"
)
@click.option(
    "--matrix",
    metavar="DURATION",
    type=click.FloatRange(0),
    help="Also print the transition matrix from time 0, with covariates at zero.",
)
@click.option(
    "-o",
    "--output",
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Save the table of parameters as CSV.",
)
@_common.seed_option
@_common.threads_option
@_common.json_option
@_common.plot_option
def command(
    visits_file: str,
    transitions: tuple[str, ...],
    exact: tuple[str, ...],
    covariates: tuple[str, ...],
    categorical: tuple[str, ...],
    epochs: tuple[str, ...],
    phases: tuple[str, ...],
    sets: tuple[str, ...],
    matrix: float | None,
    output: str | None,
    as_json: bool,
    plot: str | None,
    **options: Any,
) -> None:
    """Fit a multi-state model to subjects who are seen at visits.

    VISITS is a table with a row for each visit: the subject, the time and the state, and any covariates.
    What happens between visits is not seen. Rates are per unit of the time column. The picture shows the
    share of subjects in each state, observed against expected.

    \b
    Example:
      boundwise multistate visits.csv --transitions 1-2,2-1,1-3,2-3 --exact 3
      boundwise multistate visits.csv --transitions well-ill,ill-dead \\
          --exact dead --covariates age,sex --plot prevalence.png
    """
    _common.protect_inputs([visits_file], [plot, output])
    moves = [_move(word, "'--transitions'") for word in _words(transitions)]
    states = list(dict.fromkeys(state for move in moves for state in move))
    if len(set(map(key_of, states))) < len(states):
        raise click.BadParameter(
            f"some of {listed(states)} spell the same number", param_hint="'--transitions'"
        )
    counts = [_assignment(word, "'--phases'", "STATE=N, such as 1=2") for word in _words(phases)]
    codes = [_assignment(text, "'--set'", "CODE=STATE,..., such as 99=1,2") for text in sets]
    result = ph.fit_multistate(
        visits_file,
        moves,
        exact=list(map(_state, _words(exact))),
        covariates=dict.fromkeys(_words(categorical)) | _covariates(covariates),
        categorical=_words(categorical),
        epochs=[_number(word, "'--epochs'") for word in _words(epochs)],
        phases={state: _number(count, "'--phases'") for state, count in counts},  # type: ignore[misc]
        sets={code: list(map(_state, _words([members]))) for code, members in codes},
        **options,
    )
    if as_json:
        extras = {} if matrix is None else {"transition_matrix": result.transition_matrix(matrix)}
        _common.print_json(result.to_dict() | plain(extras))
    else:
        click.echo(result.summary())
        if matrix is not None:
            click.echo(_matrix(result, matrix))
    if output is not None:
        rows = zip(
            result.names,
            result.estimate,
            result.standard_error,
            *result.interval.T,
            result._notes,
            strict=True,
        )
        _tables.write(output, rows, ["parameter", "estimate", "standard_error", "lower", "upper", "note"])
    _common.save_plot(plot, result.plot_prevalence)
    _common.exit_if_interrupted(result.stopped)
