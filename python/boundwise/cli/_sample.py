"""`boundwise sample`: draws from the posterior of a model file."""

from collections.abc import Iterator
from typing import Any

import click
import numpy as np

from boundwise import _tables
from boundwise.cli import _common, _csv, _problem
from boundwise.graphical._model import Model
from boundwise.graphical._sample import Samples, sample


@click.command("sample")
@_problem.model_argument
@click.option(
    "-n", "--count", type=float, default=1000, show_default=True, metavar="INTEGER", help="Draws to make."
)
@_problem.evidence_option
@click.option(
    "--time",
    type=float,
    default=10.0,
    show_default=True,
    help="Seconds that may go into making the draws exact.",
)
@_common.memory_option
@_common.seed_option
@_common.threads_option
@click.option(
    "-o",
    "--output",
    type=_common.OUTPUT_FILE,
    callback=_common.check_output,
    help="Write the CSV to this file.",
)
@_common.json_option
def command(
    model_file: str, count: Any, evidence: tuple[str, ...], output: str | None, as_json: bool, **options: Any
) -> None:
    """Draw assignments of all variables, given the evidence, as the rows of a CSV table.

    The draws are exact where that is affordable. Otherwise there is a warning, and each row counts with the
    weight whose natural logarithm is in the last column, log_weight.

    \b
    Example:
      boundwise sample asia.bif -n 10000 -e xray=yes --seed 1 -o draws.csv
    """
    _common.protect_inputs([model_file, *evidence], [output])
    model, findings = _problem.load(model_file, evidence)
    draws = sample(model, count, findings, **options)
    if output is not None or not as_json:
        _csv.write(output, _as_csv(model, draws))
    if as_json:
        _common.print_json(draws.to_dict())
    kind = "exact" if draws.exact else "weighted"
    click.echo(f"{len(draws):,} {kind} draws in {draws.seconds:.3g} s, with seed {draws.seed}", err=True)


def _as_csv(model: Model, draws: Samples) -> Iterator[str]:
    header = [*map(str, model.variables), *([] if draws.exact else ["log_weight"])]
    yield _tables.to_text([], header)
    # Each state is made into a cell once, with any quotes that it needs.
    states = ([state] for variable in range(len(model.variables)) for state in model._states(variable))
    cells = np.array(_tables.to_text(states).split("\n"), dtype=object)
    starts = np.cumsum([0, *model.cardinalities])[:-1]
    for block in _csv.blocks(len(draws), len(header)):
        rows = cells[draws.states[block] + starts].tolist()
        if not draws.exact:
            rows = [
                [*row, repr(log)] for row, log in zip(rows, draws.log_weights[block].tolist(), strict=True)
            ]
        yield "".join(",".join(row) + "\n" for row in rows)
