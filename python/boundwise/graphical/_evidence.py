"""Evidence: from a file, a mapping or the command line to findings by index.

The work depends on the size of the evidence, never on the size of the model.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from collections.abc import Set as AbstractSet
from typing import Any

import numpy as np

from boundwise import _files
from boundwise._text import listed
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ImpossibleEvidenceError
from boundwise.graphical import _entries, _evidence_file, _labels
from boundwise.graphical._model import Model
from boundwise.graphical._names import as_index, as_number, is_integer, state_index

# {variable: a state, a set of states, or one likelihood for each state}. A pandas Series does as well.
# None and NaN mean not observed.
Evidence = Mapping[Any, Any]
Finding = int | list[float]


def load_evidence(path: _files.FilePath) -> dict[int | str, Any]:
    """Reads evidence as `{variable: state}`, with a list of likelihoods for virtual evidence.

    The file may hold `name = state` lines or one JSON object. It may also be a UAI `.evid` or `.virt` file,
    which go by index, or a model file in which JavaBayes, AIspace or Netica saved evidence. It may be
    compressed with gzip or xz.

    Raises:
        FormatError: With the file, the line and what was expected there.
        EvidenceError: If a variable is observed twice with different values.
        LimitError: If the file is past the stated limit.
    """
    return _evidence_file.parse(_files.read_text(path), _files.name_of(path))


def resolve(model: Model, evidence: Evidence | None) -> list[tuple[int, Finding]]:
    """Checks evidence against a model. Gives one finding for each observed variable, in index order."""
    findings: dict[int, Finding] = {}
    if evidence is not None:
        _add_all(findings, model, evidence)
    return sorted(findings.items())


def from_arguments(model: Model, arguments: Iterable[str]) -> dict[int, Finding]:
    """The evidence of repeated `-e` options: `FILE`, `name=state`, or `name=0.7,0.3` for likelihoods."""
    findings = _evidence_file.IndexedEvidence()
    for argument in arguments:
        # Both a name and a state may hold "=", as in "age=>=65".
        cuts = [match.start() for match in re.finditer("=", argument)]
        pairs = [(argument[:cut], argument[cut + 1 :]) for cut in cuts]
        pairs += [(name.strip(), state.strip()) for name, state in pairs]
        known = [pair for pair in pairs if model._find(pair[0]) is not None]
        if not known and (not pairs or os.path.exists(argument)):
            _add_all(findings, model, load_evidence(argument))
        else:
            valid = (pair for pair in known if pair[1] in model.states(pair[0]))
            _add(findings, model, *next(valid, (known or pairs)[0]))
    return findings


@contextlib.contextmanager
def blaming_the_model(model: Model | None, findings: Sized) -> Iterator[None]:
    """Where the engine finds Z = 0 and the evidence is not the cause, makes its error say what is."""
    try:
        yield
    except ImpossibleEvidenceError:
        void = None if model is None else model._native.void_factor()
        if void is None and len(findings):
            raise
        cause = "its tables rule out every assignment between them"
        if model is not None and void is not None:
            index, scope = void
            over = f" (over {listed([model._name(variable) for variable in scope])})" if scope else ""
            cause = f"the table of factor {index}{over} has only zeros"
        raise ImpossibleEvidenceError(f"the model has Z = 0, so it gives no probabilities: {cause}") from None


def check_mapping(evidence: Any) -> None:
    if not hasattr(evidence, "items"):
        advice = "; read a file with load_evidence" if isinstance(evidence, str | os.PathLike) else ""
        raise EvidenceError(
            f"evidence must map variables to states, not be a {type(evidence).__name__}{advice}"
        )
    axes = _labels.axes_of(evidence)
    if len(axes) == 2 and (len(axes[0].labels) == 1 or all(map(is_integer, axes[0].labels))):
        warn(
            "each column of the DataFrame is taken as one variable's likelihoods, and not its rows as cases; "
            "for one case give one row, such as frame.iloc[0], and for all of them use Engine.batch"
        )


def _add_all(findings: dict[int, Finding], model: Model, evidence: Evidence) -> None:
    check_mapping(evidence)
    places = evidence.places if isinstance(evidence, _evidence_file.FileEvidence) else {}
    indexed = isinstance(evidence, _evidence_file.IndexedEvidence)
    for key, value in evidence.items():
        try:
            _add(findings, model, key, value, indexed=indexed)
        except EvidenceError as error:
            if key not in places:
                raise
            raise EvidenceError(f"{places[key]}: {error}") from None


def _add(
    findings: dict[int, Finding], model: Model, key: object, value: object, *, indexed: bool = False
) -> None:
    variable = model._variable(key, known_index=indexed)
    states, count = model._native.state_names(variable), model._cardinality(variable)
    index = as_index(value, count) if indexed and is_integer(key) and is_integer(value) else None
    finding = as_finding(model._describe(variable), value, states, count) if index is None else index
    if finding is not None and findings.setdefault(variable, finding) != finding:
        both = [
            states[each] if states and isinstance(each, int) else each
            for each in (findings[variable], finding)
        ]
        raise EvidenceError(f"{model._describe(variable)} is observed twice, as {listed(both)}")


def as_finding(owner: str, value: Any, names: list[str] | None, count: int) -> Finding | None:
    """A state or likelihoods of the variable that messages call `owner`, or None if it is not observed."""
    if getattr(value, "ndim", None) == 0 and not isinstance(value, np.generic):
        value = None if np.ma.is_masked(value) else np.asarray(value)[()]
    if isinstance(value, str) and "," in value and value not in (names or ()):
        try:
            value = [_evidence_file.likelihood(part) for part in value.strip("[]()").split(",")]
        except EvidenceError:
            raise
        except ValueError:
            return state_index(owner, value, names, count)
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        # A state may be named "None" or "nan", but a gap in a table of cases never means that state.
        if value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT")):
            return None
        return state_index(owner, value, names, count)
    if isinstance(value, AbstractSet) or _lists_states(value, names):
        allowed = {state_index(owner, state, names, count) for state in value}
        return min(allowed) if len(allowed) == 1 else [float(state in allowed) for state in range(count)]
    return _likelihoods(owner, value, names, count)


def _lists_states(value: Any, names: list[str] | None) -> bool:
    """Whether a list can only be one of states, since it has text that is no number."""
    if not (names and isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)):
        return False
    return any(each in names and as_number(each) is None for each in value)


def _likelihoods(owner: str, value: Any, names: list[str] | None, count: int) -> list[float]:
    about = f"the evidence on {owner}"
    axes = _labels.axes_of(value)
    if isinstance(value, Mapping):
        axes, value = [_labels.Axis(None, list(value), is_default=False)], list(value.values())
    if isinstance(value, list | tuple) and value and all(isinstance(each, str) for each in value):
        if not axes and set(value) <= set(names or ()):
            raise EvidenceError(
                f"{about} lists states that could be numbers; give a set of states, or plain numbers"
            )
        with contextlib.suppress(ValueError):
            value = [_evidence_file.likelihood(each) for each in value]
    likelihoods = _entries.as_floats(about, value, EvidenceError, "one state, or a number for each state")
    if likelihoods.shape != (count,):
        given = likelihoods.size if likelihoods.ndim == 1 else f"an array of {likelihoods.shape}"
        raise EvidenceError(f"{owner} has {count} states, but {given} likelihoods were given")
    if axes:
        order = _labels.order(about, "states", axes[0], names, count, EvidenceError, or_by_position=False)
        likelihoods = likelihoods if order is None else likelihoods[order]
    if not np.all(np.isfinite(likelihoods) & (likelihoods >= 0)):
        raise EvidenceError(f"{owner} needs likelihoods that are finite and not negative")
    return [float(weight) + 0.0 for weight in likelihoods]
