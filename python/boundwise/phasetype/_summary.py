"""A fit's table, as text for a terminal and as HTML for a notebook."""

from collections.abc import Sequence

from boundwise._results import html_table
from boundwise._text import for_terminal

BOUNDARY = "on the boundary"
UNDETERMINED = "not determined"
METHODS = {"mle": "maximum likelihood", "mcmc": "MCMC", "svgd": "SVGD"}


def figure(value: float) -> str:
    """Four significant digits, with no exponent for the size of a real population."""
    text = f"{value:.4g}"
    return f"{float(text):.0f}" if 1e3 <= abs(value) < 1e10 else text


def span(lower: float, upper: float) -> str:
    return f"[{figure(lower)}, {figure(upper)}]"


class Summary(str):
    """Text that shows as a table, whether it is printed or left as the value of a prompt or a cell."""

    _html = ""

    @classmethod
    def of(cls, title: str, rows: Sequence[Sequence[str]], align: str, footer: str) -> "Summary":
        """The first row is the header. `align` has "<" or ">" for each column."""
        texts = [list(map(for_terminal, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
        layouts = [side + str(width) for side, width in zip(align, widths, strict=True)]
        lines = ["  ".join(map(format, row, layouts)).rstrip() for row in texts]
        summary = cls("\n".join([title, "", *lines, "", footer]))
        summary._html = html_table(f"{title}: {footer}", rows[1:], rows[0])
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
