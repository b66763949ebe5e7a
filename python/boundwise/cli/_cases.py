"""`boundwise marginal --cases`: a row of marginals for each row of a table of cases."""

from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np

from boundwise import _tables
from boundwise.cli import _common, _csv
from boundwise.graphical._batch_result import Batch
from boundwise.graphical._cases import from_file
from boundwise.graphical._engine import Engine
from boundwise.graphical._evidence import Finding
from boundwise.graphical._model import Model

_FOR_ONE_CASE = ("explain", "dot", "plot", "verbose", "method", "steps", "relative_tolerance")


def _is_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) != click.core.ParameterSource.DEFAULT


def check_options() -> None:
    if given := list(filter(_is_given, _FOR_ONE_CASE)):
        raise click.UsageError(f"--{given[0].replace('_', '-')} is for one case, and cannot go with --cases")


def run(
    model: Model,
    findings: dict[int, Finding],
    names: Sequence[str | int] | None,
    files: tuple[str, str | None],
    as_json: bool,
    options: dict[str, Any],
) -> None:
    """`files` are the cases and the output. The `findings` hold in every case."""
    path, output = files
    cases, label = from_file(model, path)
    batch = Engine(model, memory=options["memory"], threads=options["threads"]).batch(
        cases.with_evidence(model, findings),
        names,
        time=options["time"] if _is_given("time") else None,
        **{name: options[name] for name in ("tolerance", "confidence", "seed", "executor")},
    )
    if output is not None or not as_json:
        _csv.write(output, _as_csv(batch, label))
    if as_json:
        _common.print_json(batch.to_dict())
    click.echo(f"{batch._summary()}, in {batch.seconds:.3g} s", err=True)
    for stopped in set(batch.stopped):
        _common.exit_if_interrupted(stopped)


def _as_csv(batch: Batch, label: str | None) -> Iterator[str]:
    """The bounds get columns only if some case is not exact."""
    names = [f"{variable}={state}" for variable, states in batch.states.items() for state in states]
    header, tables, logs = [*names, "log_evidence"], [batch.estimate], [batch.log_evidence]
    if not batch.exact.all():
        header += [f"{name} {end}" for end in ("lower", "upper") for name in header]
        tables += [batch.lower, batch.upper]
        logs += [batch.log_evidence_lower, batch.log_evidence_upper]
    yield _tables.to_text([], [*([] if label is None else [label]), *header, "stopped"])
    for block in _csv.blocks(len(batch), len(header)):
        is_possible = batch.log_evidence[block, None] > -np.inf
        parts = [
            part
            for table, log in zip(tables, logs, strict=True)
            for part in (np.where(is_possible, table._values[block], np.nan), log[block, None])
        ]
        rows = [
            [*row, stopped]
            for row, stopped in zip(np.hstack(parts).tolist(), batch.stopped[block], strict=True)
        ]
        if label is not None:
            rows = [[name, *row] for name, row in zip(batch._index[block], rows, strict=True)]
        yield _tables.to_text(rows)
