"""The text of an evidence file: by name as lines or JSON, or by index, which the extension reads.
The extension also reads the evidence that JavaBayes and Netica save inside a model file.

Nothing here knows the model, so names and states stay as they are written.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from boundwise._native.model import parse_evidence
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, FormatError, LimitError

MOST_CHARACTERS = 1 << 26

_LINE_OR_BLOCK_COMMENT = re.compile(r"/\*.*?\*/|\S[^\n]*", re.DOTALL)
_NUMBERS_AND_COMMENT = re.compile(r"\d[-+.\deE\s]*(?:(?<=\s)[#%]|//|/\*)")
# The start of a model file, which may have evidence saved in it.
_MODEL = re.compile(r"<(?:\?xml|!|bif\b)|(?:network|variable|bnet|define)\b[^=]*\{", re.IGNORECASE)
_NAMED_LINE = re.compile(r'("[^"]*"\s*|[^=]+)=(.*)')
# A mark that touches a word, as in "50%" or "ward #1", is part of the state.
_COMMENT_AFTER_STATE = re.compile(r"\s(?:#|%|//)(?!\S)")
_QUOTED_STATE = re.compile(r'\s*"([^"]*)"\s*(?:(?:#|%|//).*)?')
_NONZERO_DIGIT = re.compile(r"[^eE1-9]*[1-9]")


class IndexedEvidence(dict[Any, Any]):
    """Evidence whose integer keys, and the states under them, are known to be indices and never names."""


class FileEvidence(IndexedEvidence):
    """A dict that remembers where each finding came from, so that a later error can say so."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.places: dict[int | str, str] = {}


def parse(text: str, file: str) -> FileEvidence:
    if len(text) > MOST_CHARACTERS:
        raise LimitError(f"{file}: the evidence has more characters than the limit of {MOST_CHARACTERS}")
    _, first = next(_lines(text, file), (0, ""))
    findings: Iterable[tuple[int | str, Any, int | None]]
    if first.startswith("{"):
        findings = _read_json(text, file)
    elif "=" in first and not (_NUMBERS_AND_COMMENT.match(first) or _MODEL.match(first)):
        findings = _read_named(text, file)
    else:
        findings, messages = parse_evidence(text, file)
        for message in messages:
            warn(message)
    evidence = FileEvidence()
    for variable, value, line in findings:
        place = file if line is None else f"{file}:{line}"
        if variable in evidence and evidence[variable] != value:
            values = listed([evidence[variable], value])
            raise EvidenceError(f"{place}: variable {quoted(variable)} is observed twice, as {values}")
        evidence[variable], evidence.places[variable] = value, place
    return evidence


def likelihood(word: str) -> float:
    """`float`, but it refuses to turn `1e-400` into a zero, which would rule out what is allowed."""
    value = float(word)
    if value == 0 and _NONZERO_DIGIT.match(word):
        raise EvidenceError(f"the likelihood {quoted(word.strip())} is too small to tell from zero")
    return value


def _lines(text: str, file: str) -> Iterator[tuple[int, str]]:
    """Each line that is neither empty nor a comment, trimmed, with its number."""
    number, counted = 1, 0
    for match in _LINE_OR_BLOCK_COMMENT.finditer(text):
        number += text.count("\n", counted, match.start())
        counted, line = match.start(), match[0].rstrip()
        if line.startswith("/*") and not line[2:].endswith("*/"):
            raise FormatError("this comment is never closed", file, number)
        if not line.startswith(("#", "%", "//", "/*")):
            yield number, line


def _read_json(text: str, file: str) -> list[tuple[str, Any, None]]:
    try:
        pairs = json.loads(text, object_pairs_hook=tuple, parse_float=likelihood)
    except EvidenceError as error:
        raise FormatError(str(error), file) from None
    except json.JSONDecodeError as error:
        raise FormatError(f"the JSON is not valid: {error.msg}", file, error.lineno) from None
    except (RecursionError, ValueError):
        raise FormatError("the JSON is nested too deeply, or has a number too long to read", file) from None
    for variable, value in pairs:
        flat = isinstance(value, list) and all(isinstance(item, int | float) for item in value)
        if not (flat or isinstance(value, str | int | float)):
            raise FormatError(f"the value of {quoted(variable)} must be a state or a list of numbers", file)
    return [(variable, value, None) for variable, value in pairs]


def _read_named(text: str, file: str) -> Iterator[tuple[str, str, int]]:
    for number, line in _lines(text, file):
        match = _NAMED_LINE.fullmatch(line)
        if match is None:
            raise FormatError(f"expected name = state, found {quoted(line)}", file, number)
        in_quotes = _QUOTED_STATE.fullmatch(match[2])
        state = in_quotes[1] if in_quotes else _COMMENT_AFTER_STATE.split(match[2], maxsplit=1)[0].strip()
        yield re.sub(r'^"(.*)"$', r"\1", match[1].strip()), state, number
