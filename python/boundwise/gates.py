"""Gates: factors that take memory in proportion to their inputs.

A gate stands where a table would, as in `((*inputs, output), gates.Or())`. State 1 of a variable is true.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise.errors import ModelError
from boundwise.graphical import _entries, _labels

__all__ = ["And", "AtLeast", "Clause", "Gate", "NoisyMax", "NoisyOr", "Or", "Xor"]

# Rounded probabilities miss one by less than this, as in a file.
_ROUNDING = 1e-3
_MOST_SHOWN = 8


class Gate:
    """What all gates derive from. A gate never changes, so one can serve in many factors."""

    # The pandas or xarray objects among the arguments, whose labels are matched once the scope is known.
    _labelled: dict[object, Any]

    def _keep(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _note_labels(self, given: dict[object, Any]) -> None:
        self._keep("_labelled", {key: each.copy() for key, each in given.items() if _labels.axes_of(each)})

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Gate) or type(other) is not type(self):
            return NotImplemented
        return bool(_plain(list(self._arguments().values())) == _plain(list(other._arguments().values())))

    def __hash__(self) -> int:
        return hash((type(self), _plain(list(self._arguments().values()))))

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if not isinstance(value, tuple | np.ndarray):
                return repr(value)
            items = value[:_MOST_SHOWN].tolist() if isinstance(value, np.ndarray) else value[:_MOST_SHOWN]
            return f"[{', '.join([*map(shown, items), *['...'] * (len(value) > _MOST_SHOWN)])}]"

        given = {name: value for name, value in self._arguments().items() if value is not None}
        return f"{type(self).__name__}({', '.join(f'{name}={shown(each)}' for name, each in given.items())})"


def _plain(value: Any) -> Any:
    items = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_plain, items)) if isinstance(items, list | tuple) else items


def _frozen(owner: str, given: Any, axes: int, expected: str) -> NDArray[np.float64]:
    """A copy that cannot be written to. Adding zero turns -0.0 into 0.0."""
    values = _entries.as_floats(owner, given, ModelError, expected)
    if values.ndim != axes:
        raise ModelError(f"{owner} must be {expected}")
    values = np.array(values + 0.0)
    values.flags.writeable = False
    return values


def _flags(owner: str, given: Any) -> tuple[bool, ...]:
    if type(given) in (list, tuple) and all(type(flag) is bool for flag in given):
        return tuple(given)
    expected = "a list with True or False, or else 1 or 0, for each input"
    values = _frozen(owner, given, 1, expected)
    if len(others := values[(values != 0) & (values != 1)]):
        raise ModelError(f"{owner} must be {expected}, and not hold {others[0]:g}")
    return tuple(values.astype(bool).tolist())


def _probabilities(owner: str, given: Any, axes: int, expected: str) -> NDArray[np.float64]:
    values = _frozen(owner, given, axes, expected)
    if len(others := values[~((values >= 0) & (values <= 1))]):
        raise ModelError(f"{owner} must be {expected}, and {others[0]:g} is not a probability")
    return values


def _distributions(owner: str, given: Any, axes: int, expected: str) -> NDArray[np.float64]:
    values = _probabilities(owner, given, axes, expected)
    sums = values.sum(axis=-1, keepdims=True)
    if len(others := sums[abs(sums - 1) > _ROUNDING]):
        raise ModelError(f"{owner} has probabilities that sum to {others[0]:g}, and not to one")
    # A row that is as near to one as division would bring it keeps its bits.
    is_near = abs(sums - 1) <= np.finfo(np.float64).eps * values.shape[-1]
    return _frozen(owner, values / np.where(is_near, 1, sums), axes, expected)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Logical(Gate):
    negated: ArrayLike | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._note_labels({"inputs": self.negated})
        if self.negated is not None:
            self._keep("negated", _flags(f"negated of {type(self).__name__}", self.negated))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class And(_Logical):
    """The output is true where all inputs are. `negated` has a flag for each input."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Or(_Logical):
    """The output is true where some input is. `negated` has a flag for each input."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Xor(_Logical):
    """The output is true where an odd number of inputs is. `negated` has a flag for each input."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AtLeast(_Logical):
    """The output is true where `k` or more inputs are. `negated` has a flag for each input."""

    k: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep("k", _options.count("k of AtLeast", self.k, least=0, most=2**53))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NoisyOr(Gate):
    """Each true input makes the output true by its own chance, and so does the leak.

    Args:
        strengths: For each input, the probability of the output if only that input is true and there is
            no leak.
        leak: The probability of the output if no input is true.
    """

    strengths: ArrayLike
    leak: float = 0.0

    def __post_init__(self) -> None:
        self._note_labels({"inputs": self.strengths})
        expected = "a list with a probability for each input"
        self._keep("strengths", _probabilities("strengths of NoisyOr", self.strengths, 1, expected))
        self._keep("leak", float(_probabilities("leak of NoisyOr", self.leak, 0, "one probability")))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NoisyMax(Gate):
    """Each input, and the leak, draws a state of the output. The output is the highest state drawn.

    The variables may have any number of states.

    Args:
        tables: For each input, an array of (input states, output states). Each row is the distribution
            that the input draws from in that state.
        leak: The distribution that the leak draws from. Without one, it never raises the output.
        descending: Whether the output's states are listed from the highest to the lowest, so that the
            first state drawn wins.
    """

    tables: Iterable[ArrayLike]
    leak: ArrayLike | None = None
    descending: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.tables, Iterable) or isinstance(self.tables, str | dict | set):
            raise ModelError("tables of NoisyMax must be a list with an array for each input")
        if not isinstance(self.descending, bool | np.bool_):
            raise ModelError(f"descending of NoisyMax must be True or False, not {self.descending!r}")
        given, expected = list(self.tables), "an array of (input states, output states)"
        self._note_labels({"leak": self.leak, **dict(enumerate(given))})
        # Labels may yet turn a table round, so its rows are summed once it has been matched to its scope.
        tables = (
            (_probabilities if index in self._labelled else _distributions)(
                f"table {index} of NoisyMax", table, 2, expected
            )
            for index, table in enumerate(given)
        )
        self._keep("tables", tuple(tables))
        self._keep("descending", bool(self.descending))
        if self.leak is not None:
            expected = "a list with a probability for each state of the output"
            self._keep("leak", _distributions("leak of NoisyMax", self.leak, 1, expected))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Clause(Gate):
    """A constraint, with no output: 1 where some variable equals its sign, and 0 elsewhere."""

    signs: ArrayLike

    def __post_init__(self) -> None:
        self._note_labels({"inputs": self.signs})
        self._keep("signs", _flags("signs of Clause", self.signs))
