"""A graphical model. It never changes once built, and the extension holds the only copy of its tables."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _files
from boundwise._native.model import NativeModel, read_model
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ModelError
from boundwise.graphical import _peers
from boundwise.graphical._arrays import (
    FactorConverter,
    as_cardinalities,
    as_list,
    as_names,
    by_variable,
    warning_of_numbered_scopes,
)
from boundwise.graphical._names import as_index, as_number, choices, is_integer, lookalike


class Model:
    """A product of non-negative tables over discrete variables.

    Args:
        cardinalities: The number of states of each variable.
        factors: Pairs `(scope, array)`. A scope lists variables by index or by name, and its array has
            one axis for each. The arrays are copied. A pandas or xarray object goes by its labels.
        variables: A name for each variable.
        states: For each variable, a name for each of its states.
    """

    _native: NativeModel

    def __init__(
        self,
        cardinalities: Iterable[int],
        factors: Iterable[tuple[Sequence[int | str], ArrayLike]],
        *,
        variables: Iterable[str] | None = None,
        states: Iterable[Iterable[str]] | None = None,
    ) -> None:
        given = [] if variables is None else as_list("variables", variables)
        names = None if variables is None else as_names("variables", given)
        sizes = as_cardinalities(by_variable("cardinalities", cardinalities, names))
        if names is not None and len(names) != len(sizes):
            raise ModelError(f"there are {len(names)} names for {len(sizes)} variables")
        labels = None
        if states is not None:
            labels = [as_names("each item of states", each) for each in by_variable("states", states, names)]
        if not isinstance(factors, Iterable) or isinstance(factors, dict):
            raise ModelError(f"factors must be a list of (scope, array), not {type(factors).__name__}")
        factors = warning_of_numbered_scopes(factors, given)
        self._native = NativeModel(sizes, factors, FactorConverter(sizes, names, labels), names, labels)

    @functools.cached_property
    def cardinalities(self) -> tuple[int, ...]:
        """The number of states of each variable."""
        return tuple(self._native.cardinalities())

    @functools.cached_property
    def variables(self) -> tuple[str, ...] | tuple[int, ...]:
        """Each variable's name, or its index if the model has no names."""
        names = self._native.variable_names()
        return tuple(range(self._native.variable_count())) if names is None else tuple(names)

    @functools.cached_property
    def factors(self) -> tuple[tuple[tuple[int, ...], NDArray[np.float64]], ...]:
        """Pairs `(scope, read-only array)`. In a Bayesian network the child comes last in its scope."""
        lengths, scopes, values = self._native.flatten()
        values.flags.writeable = False
        indices, factors = scopes.tolist(), []
        first_index = first_value = 0
        for length in lengths.tolist():
            scope = tuple(indices[first_index : first_index + length])
            shape = [self.cardinalities[variable] for variable in scope]
            size = math.prod(shape)
            factors.append((scope, values[first_value : first_value + size].reshape(shape)))
            first_index += length
            first_value += size
        return tuple(factors)

    def states(self, variable: int | str) -> tuple[str, ...] | tuple[int, ...]:
        """The names of a variable's states, or their indices if they have no names."""
        return self._states(self._variable(variable, known_index=True))

    def save(self, path: _files.FilePath, *, format: Literal["uai", "bif"] | None = None) -> None:
        """Writes the model as UAI, which has no names, or as BIF, which holds only Bayesian networks.

        Args:
            path: The file to replace. A name that ends in `.gz` is compressed.
            format: Needed only if the name does not end in `.uai` or `.bif`.
        """
        extension = _files.path_of(path).lower().removesuffix(".gz").rpartition(".")[2]
        kind = extension if format is None else str(format).lower()
        if kind not in ("uai", "bif"):
            given = f"the name {quoted(_files.path_of(path))}" if format is None else quoted(format)
            raise ModelError(
                f'cannot tell the format from {given}; use .uai or .bif, or format="uai" or "bif"'
            )
        _files.write_bytes(path, self._native.to_bytes(kind == "bif"))

    @classmethod
    def from_pgmpy(cls, model: object) -> "Model":
        """Copies a discrete Bayesian network, Markov network or factor graph of pgmpy, with its names."""
        return cls._from_parts(_peers.from_pgmpy(model))

    @classmethod
    def from_pyagrum(cls, model: object) -> "Model":
        """Copies a `BayesNet` or a `MarkovRandomField` of pyAgrum, with its names."""
        return cls._from_parts(_peers.from_pyagrum(model))

    @classmethod
    def _from_parts(cls, parts: _peers.Parts) -> "Model":
        return cls(map(len, parts.states), parts.factors, variables=parts.variables, states=parts.states)

    def __repr__(self) -> str:
        return f"<Model: {self._native.variable_count()} variables, {self._native.factor_count()} factors>"

    def __getstate__(self) -> tuple[Any, ...]:
        native = self._native
        return native.cardinalities(), *native.flatten(), native.variable_names(), native.all_state_names()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        cardinalities, *arrays, variables, states = state
        # Arrays that arrive in a network buffer may be unaligned, or in another machine's byte order.
        lengths, scopes, values = (
            np.require(each, each.dtype.newbyteorder("="), ["C", "A"]) for each in arrays
        )
        self._native = NativeModel.from_flat(cardinalities, lengths, scopes, values, variables, states)

    def _find(self, key: object) -> int | None:
        found = self._native.find(key.encode(errors="replace").decode()) if isinstance(key, str) else None
        return as_index(key, self._native.variable_count()) if found is None else found

    def _variable(self, key: object, *, known_index: bool = False) -> int:
        """The index of a variable given by name or index. Only a failure costs more in a larger model.

        Unless an integer is a `known_index`, one that is also another variable's name gives a warning.
        """
        index = self._find(key)
        if not isinstance(key, str) and not (known_index and is_integer(key)):
            index = self._numbered_variable(key, index)
        if index is None and (index := lookalike(key, names := self._native.variable_names())) is None:
            valid = choices("variables", key, names, self._native.variable_count())
            raise EvidenceError(f"the model has no variable {quoted(key)}; its {valid}")
        return index

    def _numbered_variable(self, key: object, index: int | None) -> int | None:
        """The variable for a key that is not text, and that as an index is `index`."""
        by_name = self._native.find(str(key).encode(errors="replace").decode())
        if by_name is None and (number := as_number(key)) is not None and number == int(number):
            by_name = self._native.find(str(int(number)))
        if by_name is None or by_name == index:
            return index
        name = self._describe(by_name)
        if index is None:
            # With the variables 1, 2 and 3, the integers 1 and 2 are indices, so 3 must not be a name.
            return None if is_integer(key) else by_name
        if is_integer(key):
            taken = f"variable {key} is taken as an index, and so as {self._describe(index)}"
            warn(f"{taken}; write {name} for the variable of that name")
            return index
        warn(f"variable {key} is taken as the name {name}, and not as the index of {self._describe(index)}")
        return by_name

    def _name(self, index: int) -> str | int:
        """A variable's name, or its index if it has none."""
        name = self._native.variable_name(index)
        return index if name is None else name

    def _describe(self, index: int) -> str:
        """A variable as messages show it."""
        name = self._native.variable_name(index)
        return f"variable {index}" if name is None else quoted(name)

    def _cardinality(self, index: int) -> int:
        return self._native.cardinality(index) or 0

    def _states(self, index: int) -> tuple[str, ...] | tuple[int, ...]:
        names = self._native.state_names(index)
        return tuple(range(self._cardinality(index))) if names is None else tuple(names)


def load(path: _files.FilePath) -> Model:
    """Reads a model in UAI, Ergo, BIF, XMLBIF, Hugin NET or GeNIe XDSL format, plain or gzip.

    The format is told by the file's content. Anything that had to be mended gives a `BoundwiseWarning`.

    Raises:
        FormatError: With the file, the line and what was expected there.
        LimitError: If the file or the model is past a stated limit.
        OSError: If the file cannot be opened.
    """
    model = Model.__new__(Model)
    model._native, messages = read_model(_files.path_of(path))
    for message in messages:
        warn(message)
    return model
