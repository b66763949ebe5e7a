"""Why the bounds on a marginal hold: the tree of messages, as text, data and Graphviz dot.

The tree is a flat list and is walked with a stack, since it is as deep as the model's longest chain.
"""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from boundwise._results import Result, plain
from boundwise._text import for_dot, for_html, for_terminal
from boundwise.graphical import _probability
from boundwise.graphical._proof import Node

_DIGITS = 4
_MOST_STATES = 8
_MOST_NAMES = 30
_MOST_INDENTS = 24
_MOST_NOTEBOOK_LINES = 300
_OTHER_METHODS = {
    "exact": "a junction tree",
    "dis": "ratios of bounds on ln Z",
    "window": "a larger window of the model",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Explanation(Result):
    """The tree of messages that proves a marginal's bounds. `print` shows it, with the variable at the top.

    Attributes:
        variable: The variable that was asked about.
        states: The names of its states.
        lower: The marginal's lower bounds.
        upper: The marginal's upper bounds.
        method: The last method that narrowed them.
        omitted: How many distant nodes a very large tree leaves out.
    """

    variable: Hashable
    states: tuple[str, ...] | tuple[int, ...]
    lower: list[float]
    upper: list[float]
    method: str
    omitted: int
    _nodes: list[Node]

    @property
    def frontier(self) -> list[Hashable]:
        """The open variables: those with factors that were not read. The bounds hold whatever these say."""
        return list(dict.fromkeys(node.variable for node in self._nodes if node.open))

    @property
    def cutset(self) -> list[Hashable]:
        """The variables that close a cycle. Messages inside the cycle depend on them."""
        return list(dict.fromkeys(variable for node in self._nodes for variable in node.cutset))

    def to_dict(self) -> dict[str, Any]:
        """The fields, `frontier`, `cutset` and `nodes` as strict JSON data.

        The first node is the query, and `parent` is the `id` of an earlier one. Each node has a `kind`
        ("variable", "factor" or "likelihood") and a `label`. It sends its parent a message on `variable`,
        whose normalised entries for `states` lie between `lower` and `upper` for any values of `cutset`;
        a leaf variable sends none. `open` marks the frontier. A factor has its index (`factor`) and `scope`.
        The bound is the hull of `extremes` tables, and `relaxed` says that it was widened to keep them few.
        """
        nodes = [{"id": index, **node._asdict()} for index, node in enumerate(self._nodes)]
        tree: dict[str, Any] = plain({"frontier": self.frontier, "cutset": self.cutset, "nodes": nodes})
        return super().to_dict() | tree

    def to_dot(self) -> str:
        """The tree for Graphviz. Factors are boxes, open variables are dashed, and cutset variables bold."""
        cutset, title = set(self.cutset), _dot_text([self._headline(), *self._remarks()])
        lines = ["digraph explanation {", f"  graph [rankdir=BT, labelloc=t, label={title}];"]
        for index, node in enumerate(self._nodes):
            is_variable = node.kind == "variable"
            style = ["dashed"] * node.open + ["bold"] * (is_variable and node.variable in cutset) or ["solid"]
            label = [node.label, *_bounds(node), *_notes(node)]
            shape = "ellipse" if is_variable else "box"
            lines.append(f'  n{index} [shape={shape}, style="{",".join(style)}", label={_dot_text(label)}];')
            if node.parent is not None:
                lines.append(f"  n{index} -> n{node.parent};")
        if not self._nodes:
            lines.append(f"  n0 [label={_dot_text([str(self.variable)])}];")
        return "\n".join([*lines, "}", ""])

    def __str__(self) -> str:
        return "\n".join(map(for_terminal, self._lines()))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        lines = list(self._lines())
        if len(lines) > _MOST_NOTEBOOK_LINES:
            lines[_MOST_NOTEBOOK_LINES:] = ["... print() shows the rest"]
        return "<pre>" + "\n".join(map(for_html, lines)) + "</pre>"

    def _headline(self) -> str:
        return f"{self.variable}: {', '.join(_by_state(self.states, self.lower, self.upper, 6))}"

    def _remarks(self) -> Iterator[str]:
        if not self._nodes:
            source = _OTHER_METHODS.get(self.method) if max(self.lower) < 1 else None
            yield (
                f'From {source}; method "aebp" gives a tree of messages.'
                if source
                else "No message was needed."
            )
        elif self.method in _OTHER_METHODS:
            yield f"These messages give local bounds, later narrowed by {_OTHER_METHODS[self.method]}."
        if self.omitted:
            yield f"{self.omitted:,} far nodes are left out."

    def _lines(self) -> Iterator[str]:
        yield self._headline()
        yield from self._remarks()
        if self._nodes:
            yield ""
            yield from self._tree()
            yield ""
            yield f"cutset: {_some(self.cutset)}"
            yield f"open frontier: {_some(self.frontier)}"

    def _tree(self) -> Iterator[str]:
        children: list[list[int]] = [[] for _ in self._nodes]
        for index, node in enumerate(self._nodes):
            if node.parent is not None:
                children[node.parent].append(index)
        stack = [(0, 0, "", True)]
        while stack:
            index, depth, margin, is_last = stack.pop()
            node = self._nodes[index]
            branch = ""
            if depth > _MOST_INDENTS:
                branch = f"{margin}(depth {depth}) "
            elif depth > 0:
                branch = margin + ("`- " if is_last else "+- ")
                margin += "   " if is_last else "|  "
            notes = "; ".join(_notes(node))
            parts = [node.label, ", ".join(_bounds(node)), f"({notes})" if notes else ""]
            yield branch + "  ".join(filter(None, parts))
            below = children[index]
            stack.extend((child, depth + 1, margin, child == below[-1]) for child in reversed(below))


def _by_state(states: Sequence[object], lower: list[float], upper: list[float], digits: int) -> list[str]:
    """The intervals of all states, or of the likeliest if there are many."""
    shown = sorted(sorted(range(len(states)), key=lambda state: -upper[state])[:_MOST_STATES])
    words = [
        f"{states[state]} {_probability.interval(lower[state], upper[state], digits)}" for state in shown
    ]
    return words + ["..."] * (len(shown) < len(states))


def _bounds(node: Node) -> list[str]:
    if node.lower is None or node.upper is None:
        return []
    return _by_state(node.states, node.lower, node.upper, _DIGITS)


def _notes(node: Node) -> Iterator[str]:
    if node.open:
        yield "open"
    if node.cutset:
        yield f"depends on {_some(node.cutset)}"
    if node.relaxed:
        yield "widened"


def _some(names: Sequence[Hashable]) -> str:
    more = [f"and {len(names) - _MOST_NAMES:,} more"] * (len(names) > _MOST_NAMES)
    return ", ".join([*map(str, names[:_MOST_NAMES]), *more]) or "none"


def _dot_text(lines: Sequence[str]) -> str:
    return '"' + "\\n".join(map(for_dot, lines)) + '"'
