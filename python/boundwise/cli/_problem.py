"""The MODEL argument and the options that are shared by the commands on graphical models."""

import click

from boundwise.graphical._evidence import Finding, from_arguments
from boundwise.graphical._model import Model
from boundwise.graphical._model import load as load_model
from boundwise.graphical._schedule import Scheduled, as_lines

model_argument = click.argument("model_file", metavar="MODEL")
evidence_option = click.option(
    "-e",
    "--evidence",
    multiple=True,
    metavar="FILE | NAME=STATE",
    help="An evidence file, or one finding. May be given more than once.",
)
verbose_option = click.option(
    "-v", "--verbose", is_flag=True, help="Show which solver got which work, and what it won."
)


def print_schedule(result: Scheduled, verbose: bool) -> None:
    if verbose:
        click.echo("\n".join(as_lines(result)), err=True)


def load(model_file: str, evidence: tuple[str, ...]) -> tuple[Model, dict[int, Finding]]:
    model = load_model(model_file)
    return model, from_arguments(model, evidence)
