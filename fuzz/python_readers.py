"""The Atheris targets, for the readers that cargo fuzz cannot reach. `run.py` starts them by name."""

import contextlib
import io
import sys
import warnings

import atheris
import numpy as np

with atheris.instrument_imports(include=["boundwise"]):
    import boundwise as bw
    from boundwise import _tables
    from boundwise.ensemble import _npy
    from boundwise.graphical import _evidence_file


def as_text(content):
    """What the text layer would pass on."""
    return content.decode(errors="replace").replace("\r", "\n").replace("\0", " ")


@contextlib.contextmanager
def one_plain_line(*errors):
    try:
        yield
    except errors as error:
        if any(character < " " for character in str(error)):
            raise


def tables(content):
    for matrix, keep_empty in [(False, False), (True, False), (True, True)]:
        with one_plain_line(bw.FormatError):
            table = _tables.parse(as_text(content), "file", matrix=matrix, keep_empty=keep_empty)
            values = table.numbers(missing=True)
            assert values.shape == table.shape
            assert table.header is None or len(table.header) == table.shape[1]
            _tables.to_text(values, like=table)
            table.integers()


def named_evidence(content):
    with one_plain_line(bw.FormatError, bw.EvidenceError):
        _evidence_file.parse(as_text(content), "file")


def npy(content):
    with one_plain_line(bw.FormatError):
        values = _npy.parse(content, "file")
        # NumPy's own reader has no bound on what it allocates, so it only sees what ours accepts.
        as_version_2 = content.replace(_npy.MAGIC + b"\3", _npy.MAGIC + b"\2", content[6] == 3)
        np.testing.assert_array_equal(values, np.load(io.BytesIO(as_version_2)), strict=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = {"tables": tables, "named_evidence": named_evidence, "npy": npy}[sys.argv.pop(1)]
    atheris.Setup(sys.argv, target)
    atheris.Fuzz()
