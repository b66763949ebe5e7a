"""`boundwise info`: how large and how hard a model is, before any work is spent on it."""

import click

from boundwise.cli import _common, _problem
from boundwise.graphical._info import HEADER, info


@click.command("info")
@_problem.model_argument
@_problem.evidence_option
@_common.json_option
def command(model_file: str, evidence: tuple[str, ...], as_json: bool) -> None:
    """Show a model's size, and what an exact answer would cost.

    The width is that of the best elimination order found, so the true width may be smaller.

    \b
    Example:
      boundwise info model.uai -e model.uai.evid
    """
    facts = info(*_problem.load(model_file, evidence))
    if as_json:
        _common.print_json(facts.to_dict())
    else:
        click.echo(_common.columns([HEADER, *facts._table()], "<>>"))
