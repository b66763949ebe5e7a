"""The `boundwise` command. It is not a Python API: only `main` is meant to be called."""

import importlib
import sys
import warnings
from collections.abc import Sequence

import click

from boundwise import _interrupts, _native
from boundwise.cli._common import INTERRUPTED
from boundwise.errors import BoundwiseError

__all__ = ["main"]

# Each is `command` in the module `_<name>`, imported on use so that start-up stays quick.
_COMMANDS = ("logz", "info", "marginal", "map", "sample", "fit", "multistate", "update", "demo")
_BAD_INPUT = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"boundwise.cli._{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(_native.VERSION, message=f"boundwise %(version)s (SIMD: {_native.simd_level()})")
def _boundwise() -> None:
    """Inference in hard discrete models, with bounds on how far off the answer can be.

    \b
    Example:
      boundwise demo
    """


def _complain(kind: str, message: object) -> None:
    click.echo(f"{kind}: {message}", err=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs the command line and exits: 0, 2 for bad input, or 130 for Ctrl-C."""
    status = _BAD_INPUT
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            # A command ends after Ctrl-C, and says so in its result.
            warnings.filterwarnings("ignore", _interrupts.MESSAGE)
            status = _boundwise.main(arguments, "boundwise", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        _complain("error", error.format_message())
    except BoundwiseError as error:
        _complain("error", error)
    except OSError as error:
        _complain("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (click.Abort, KeyboardInterrupt):
        status = INTERRUPTED
    sys.exit(status)
