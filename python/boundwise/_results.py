"""What every result shares: `to_dict()`, equality, a short `repr` and a table for notebooks.

Declare a result as `@dataclass(frozen=True, eq=False, repr=False)` on top of `Result`. Fields whose
names start with an underscore are left out of all of these, and those with `field(repr=False)` out of
the `repr` and the table.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from boundwise._text import for_html

_MOST_SHOWN = 8
_MOST_ROWS = 60


def plain(value: object) -> Any:
    """`value` as strict JSON data. Infinities become "inf" and "-inf", and a record array its columns."""
    if isinstance(value, np.ndarray):
        if value.dtype.names:
            return {name: plain(value[name]) for name in value.dtype.names}
        if value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        return plain(value.tolist())
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return str(value)


def brief(value: object) -> str:
    """`value` in a few characters: six digits of a number, and only the shape of a large array."""
    if isinstance(value, np.ndarray):
        if value.size > _MOST_SHOWN or value.dtype.names:
            return f"<array of shape {value.shape}>"
        value = value.tolist()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list | tuple):
        entries = [brief(entry) for entry in value[:_MOST_SHOWN]] + ["..."] * (len(value) > _MOST_SHOWN)
        return ("({})" if isinstance(value, tuple) else "[{}]").format(", ".join(entries))
    if isinstance(value, Mapping):
        pairs = [f"{key!r}: {brief(value[key])}" for key in itertools.islice(value, _MOST_SHOWN)]
        return "{" + ", ".join(pairs + ["..."] * (len(value) > _MOST_SHOWN)) + "}"
    return repr(value)


def html_table(caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """A table for `_repr_html_`. All text is escaped, and a long table is cut short."""

    def row(tag: str, cells: Sequence[object]) -> str:
        texts = (for_html(cell if isinstance(cell, str) else brief(cell)) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    lines = [row("th", header)] if header else []
    for index, cells in enumerate(rows):
        if index == _MOST_ROWS:
            lines.append(row("td", ["..."] * len(cells)))
            break
        lines.append(row("td", cells))
    return f"<table><caption>{for_html(caption)}</caption>{''.join(lines)}</table>"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    def _public(self, *, shown_only: bool) -> list[tuple[str, Any]]:
        fields = (field for field in dataclasses.fields(self) if not field.name.startswith("_"))
        return [(field.name, getattr(self, field.name)) for field in fields if field.repr or not shown_only]

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON data: arrays are lists, and infinities are "inf" and "-inf"."""
        return {name: plain(value) for name, value in self._public(shown_only=False)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={brief(value)}" for name, value in self._public(shown_only=True))
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._public(shown_only=True))
