"""Keeps users' names plain text, wherever they are shown.

A name comes from a file that anyone may have written. No function here lets it act as an escape code,
as markup or as a formula.
"""

import html
import re
from collections.abc import Sequence

# Control characters, line separators, marks that reorder the text around them, and lone surrogates.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MOST_QUOTED = 60
_MOST_LISTED = 20


def for_terminal(name: object) -> str:
    """One line with control characters spelled out. Give it to rich as `Text`, never as markup."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(name))


def for_dot(name: object) -> str:
    """What goes between the double quotes of a Graphviz string."""
    return for_terminal(name).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def for_html(name: object) -> str:
    """Text for an element or a quoted attribute. Notebooks would set `$x$` as mathematics."""
    return html.escape(for_terminal(name)).replace("$", "&#36;")


def for_plot(name: object) -> str:
    """A Matplotlib label that is not taken as mathematics."""
    return for_terminal(name).replace("$", r"\$")


def for_csv(name: object) -> str:
    """A cell that a spreadsheet does not run as a formula. The CSV writer still has to quote it."""
    text = for_terminal(name)
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(text.strip())
    return f"'{text}" if formula else text


def quoted(name: object) -> str:
    """A name as messages show it: text in double quotes and cut if long, anything else as it prints."""
    if not isinstance(name, str):
        return for_terminal(name)
    return f'"{for_terminal(name[:_MOST_QUOTED])}"' + ("..." if len(name) > _MOST_QUOTED else "")


def counted(count: int, noun: str) -> str:
    """`1 factor` or `1,200 factors`, for a noun whose plural adds an s."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[object], conjunction: str = "and") -> str:
    """`"a", "b" and "c"`, leaving out the end of a long list."""
    words = [quoted(name) for name in names[:_MOST_LISTED]]
    if len(names) > _MOST_LISTED:
        words.append(f"{len(names) - _MOST_LISTED} more")
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)
