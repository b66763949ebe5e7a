"""Checks on the arguments that every question about a graphical model takes."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from boundwise import _options
from boundwise.errors import ModelError
from boundwise.graphical._model import Model


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model must come from bw.load or bw.Model, not be a {type(model).__name__}")


def workers_of(executor: object, method: str = "auto", *others: str) -> AbstractContextManager[Any]:
    """What the engine takes for the `executor` option, which serves "auto" and the `others`."""
    if executor is None:
        return nullcontext()
    if method not in ("auto", *others):
        allowed = " or ".join(map(repr, (*others, "auto")))
        raise ModelError(f"with an executor, method must be {allowed}, not {method!r}")
    from boundwise.graphical import _remote

    return _remote.workers_of(executor)


def shared_options(
    time: object,
    memory: object,
    tolerance: object,
    confidence: object,
    seed: object,
    threads: object,
    callback: object,
) -> dict[str, Any]:
    """The options as the engine takes them."""
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of the result so far, not {callback!r}")
    return {
        "time": _options.seconds(time),
        "memory": _options.memory_bytes(memory),
        "tolerance": _options.non_negative("tolerance", tolerance),
        "confidence": _options.confidence(confidence),
        "seed": _options.seed(seed),
        "threads": _options.threads(threads),
    }
