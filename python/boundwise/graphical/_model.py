"""A graphical model. It never changes once built, and the extension holds the only copy of its tables."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _files
from boundwise._native.model import NativeModel, read_model
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ModelError
from boundwise.gates import Gate
from boundwise.graphical import _gate_codes, _peers, _problog
from boundwise.graphical._arrays import (
    FactorConverter,
    as_cardinalities,
    as_flag,
    as_list,
    as_names,
    as_pairwise,
    by_variable,
    warning_of_numbered_scopes,
)
from boundwise.graphical._names import as_index, as_number, choices, is_integer, lookalike, state_index


class Model:
    """A product of non-negative tables and gates over discrete variables.

    Args:
        cardinalities: The number of states of each variable.
        factors: Pairs `(scope, array)`. A scope lists variables by index or by name, and its array has
            one axis for each. The arrays are copied. A pandas or xarray object is matched to the
            states by its labels. A gate of `boundwise.gates` may stand in place of an array.
        variables: A name for each variable.
        states: For each variable, a name for each of its states.
        log: Whether the arrays hold natural logarithms, with -inf for zero. Gates are the same either way.
    """

    _native: NativeModel

    def __init__(
        self,
        cardinalities: Iterable[int],
        factors: Iterable[tuple[Sequence[int | str], ArrayLike | Gate]],
        *,
        variables: Iterable[str] | None = None,
        states: Iterable[Iterable[str]] | None = None,
        log: bool = False,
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
        convert = FactorConverter(sizes, names, labels)
        self._native = NativeModel(sizes, factors, convert, names, labels, as_flag("log", log))

    @classmethod
    def pairwise(cls, unary: ArrayLike, edges: ArrayLike, tables: ArrayLike, log: bool = False) -> "Model":
        """A model of n variables of K states each, built from whole arrays.

        Its factors are the n rows of `unary`, and then one for each edge.

        Args:
            unary: An array of (n, K).
            edges: An array of (E, 2), with the indices of the two variables of each edge.
            tables: An array of (E, K, K), or of (K, K) for the same table on all edges. Its rows are the
                states of an edge's first variable.
            log: Whether `unary` and `tables` hold natural logarithms.
        """
        return cls._of(NativeModel.pairwise(*as_pairwise(unary, edges, tables), as_flag("log", log)))

    @classmethod
    def _of(cls, native: NativeModel) -> "Model":
        model = cls.__new__(cls)
        model._native = native
        return model

    @property
    def log(self) -> bool:
        """Whether the arrays that `factors` gives and `replace` takes hold natural logarithms."""
        return self._native.is_log()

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
    def factors(self) -> tuple[tuple[tuple[int, ...], NDArray[np.float64] | Gate], ...]:
        """Pairs `(scope, read-only array or gate)`. In a Bayesian network the child comes last in its scope.

        The arrays hold logarithms if `log` is true.
        """
        lengths, scopes, numbers, codes = self._native.flatten()
        numbers.flags.writeable = False
        indices, factors = scopes.tolist(), []
        first_index = first_number = 0
        values: NDArray[np.float64] | Gate
        for length, code in zip(lengths.tolist(), codes.tolist(), strict=True):
            scope = tuple(indices[first_index : first_index + length])
            shape = [self.cardinalities[variable] for variable in scope]
            if code == _gate_codes.TABLE:
                size = math.prod(shape)
                values = numbers[first_number : first_number + size].reshape(shape)
            else:
                values, size = _gate_codes.decode(code, shape, numbers[first_number:])
            factors.append((scope, values))
            first_index += length
            first_number += size
        return tuple(factors)

    def replace(self, tables: Mapping[int, ArrayLike | Gate]) -> "Model":
        """A new model in which some factors have another array or gate, on the same scope.

        Args:
            tables: {index in `factors`: array or gate}. The arrays hold logarithms if `log` is true.
        """
        if not hasattr(tables, "items"):
            raise ModelError(
                f"tables must map indices of factors to arrays, not be a {type(tables).__name__}"
            )
        native, changes = self._native, []
        convert = FactorConverter(self.cardinalities, native.variable_names(), native.all_state_names())
        for key, table in tables.items():
            index = as_index(key, native.factor_count()) if is_integer(key) else None
            if index is None or (factor := native.factor(index)) is None:
                valid = f"it has {native.factor_count()}, numbered from 0 as in model.factors"
                raise ModelError(f"the model has no factor {quoted(key)}; {valid}")
            changes.append((index, convert(index, (factor[0], table))))
        return self._of(native.replaced(changes))

    def do(self, interventions: Mapping[Any, Any]) -> "Model":
        """A new Bayesian network in which some variables are set, and no longer depend on their parents.

        Args:
            interventions: {variable: state}, by name or by index.

        Raises:
            ModelError: The model is not a Bayesian network.
            EvidenceError: A variable or a state is not in the model.
        """
        if not hasattr(interventions, "items"):
            kind = type(interventions).__name__
            raise ModelError(f"interventions must map variables to states, not be a {kind}")
        try:
            tables = self._native.conditional_tables()
        except ModelError as error:
            raise ModelError(f"do needs a Bayesian network: {error}") from None
        chosen: dict[int, int] = {}
        for key, value in interventions.items():
            variable = self._variable(key)
            owner, names = self._describe(variable), self._native.state_names(variable)
            state = state_index(owner, value, names, self._cardinality(variable))
            if chosen.setdefault(variable, state) != state:
                raise EvidenceError(f"{owner} is set twice, to different states")
        one, zero = (0.0, -math.inf) if self.log else (1.0, 0.0)
        changes = []
        for variable, state in chosen.items():
            table = np.where(np.arange(self._cardinality(variable)) == state, one, zero)
            changes.append((tables[variable], ([variable], table, _gate_codes.TABLE)))
        return self._of(self._native.replaced(changes))

    def states(self, variable: int | str) -> tuple[str, ...] | tuple[int, ...]:
        """The names of a variable's states, or their indices if they have no names."""
        return self._states(self._variable(variable, known_index=True))

    def save(self, path: _files.FilePath, *, format: Literal["uai", "bif"] | None = None) -> None:
        """Writes the model as UAI, which has no names, or as BIF, which holds only Bayesian networks.

        Each gate is written as a chain of small tables, whose links are new variables after the model's own.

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
    def from_problog(cls, program: object) -> "Model":
        """Grounds a ProbLog program, given as text or as a program of the `problog` package.

        Each query is a variable that is named by its text, such as "path(a,b)", with the states "false" and
        "true". The program's evidence is built in, so ln Z is the logarithm of its probability.

        Grounding runs the program, which can read files and call Python, so give only one that you trust.
        """
        return cls._from_parts(_peers.Parts(*_problog.ground(program)))

    @classmethod
    def _from_parts(cls, parts: _peers.Parts) -> "Model":
        return cls(map(len, parts.states), parts.factors, variables=parts.variables, states=parts.states)

    def __repr__(self) -> str:
        return f"<Model: {self._native.variable_count()} variables, {self._native.factor_count()} factors>"

    def __getstate__(self) -> tuple[Any, ...]:
        native = self._native
        *arrays, codes = native.flatten()
        state = native.cardinalities(), *arrays, native.variable_names(), native.all_state_names()
        return (*state, codes, self.log) if self.log or codes.any() else state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        cardinalities, lengths, scopes, numbers, variables, states, *rest = state
        # A model of only plain tables says no more.
        codes, log = rest or (np.zeros(len(lengths), np.uint8), False)
        # Arrays that arrive in a network buffer may be unaligned, or in another machine's byte order.
        lengths, scopes, numbers, codes = (
            np.require(each, each.dtype.newbyteorder("="), ["C", "A"])
            for each in (lengths, scopes, numbers, codes)
        )
        flat = lengths, scopes, numbers, codes
        self._native = NativeModel.from_flat(cardinalities, flat, variables, states, log)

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
    """Reads a model from a file, which may be compressed with gzip or xz.

    It reads UAI, Ergo, libDAI, DIMACS CNF, BIF, XMLBIF, DSC, Hugin's NET, Netica's DNET, and GeNIe's XDSL and
    DSL. The format is recognised from the content, except that a name ending in `.LG` means UAI with
    logarithms. Anything that had to be mended gives a `BoundwiseWarning`.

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
