"""`info`: how large and how hard a model is, before any work is spent on it."""

import dataclasses
import math
from typing import Any

from boundwise._extras import require
from boundwise._native import partition
from boundwise._results import Result, html_table
from boundwise.graphical._evidence import Evidence, resolve
from boundwise.graphical._model import Model
from boundwise.graphical._question import check_model

HEADER = ("", "before presolve", "after presolve")
_COUNTS = {
    "variables": "variables",
    "factors": "factors",
    "entries": "table entries",
    "largest_domain": "most states",
    "components": "components",
    "width": "induced width",
}
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")


def _size(count: float) -> str:
    if math.isinf(count):
        return "over 1e308 B"
    for power, unit in enumerate(_UNITS):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"{count:.2g} B"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Info(Result):
    """The size of a model under evidence, before and after presolve.

    Presolve is the simplification that comes before solving.

    `before` and `after` are each a dict of `variables`, `factors`, `entries`, `largest_domain`,
    `components`, the induced `width` of the best elimination order found, and the `exact_bytes` of memory
    that an exact ln Z needs with that order.
    """

    before: dict[str, float]
    after: dict[str, float]

    def to_frame(self) -> Any:
        """A pandas DataFrame with the rows `before` and `after`."""
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        return pandas.DataFrame([self.before, self.after], ["before", "after"])

    def _table(self) -> list[list[str]]:
        stages = (self.before, self.after)
        rows = [[label, *(f"{stage[key]:,}" for stage in stages)] for key, label in _COUNTS.items()]
        return [*rows, ["memory for exact ln Z", *(_size(stage["exact_bytes"]) for stage in stages)]]

    def _repr_html_(self) -> str:
        return html_table("Model", self._table(), HEADER)


def info(model: Model, evidence: Evidence | None = None) -> Info:
    """Says how large a model is and what an exact answer would cost, as `boundwise info` does."""
    check_model(model)
    return Info(**partition.describe(model._native, resolve(model, evidence)))
