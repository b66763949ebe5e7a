"""Checks on the arguments that every question about a graphical model takes."""

from typing import Any

from boundwise import _options
from boundwise.errors import ModelError
from boundwise.graphical._model import Model


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model must come from bw.load or bw.Model, not be a {type(model).__name__}")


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
