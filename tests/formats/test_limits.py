"""A file past a limit is refused before anything of its size is allocated."""

import gzip
import lzma
import os
import random
import subprocess
import sys

import pytest

pytest.importorskip("resource", reason="the caps on memory and time are POSIX's")

# Loads each file with 256 MB of address space to spare. A refusal that came too late would be a crash.
CAPPED = """
import resource, sys
import boundwise as bw
from boundwise import _tables
if sys.platform == "linux":
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + (256 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for path in sys.argv[1:]:
    try:
        print({"evid": bw.load_evidence, "csv": _tables.read}.get(path.rpartition(".")[2], bw.load)(path))
    except bw.BoundwiseError as error:
        print(type(error).__name__, error)
"""

WIDE = [f"p{index}" for index in range(40)]
LAUGHS = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))
# A mebibyte that gzip shrinks less than 200 times, so that only the limit on size can stop it.
SPARSE = b"".join(bytes([byte]) + bytes(255) for byte in random.Random(0).randbytes(1 << 12))
FILES = {
    "entries.uai": ("MARKOV 2 1000000 1000000 1 2 0 1", "1000000000000 entries in one table are past"),
    "declared.uai": ("MARKOV 1 2 1 1 0 1000000000000", "1000000000000 entries in one table are past"),
    "variables.uai": ("MARKOV 1000000000000", "variables are past"),
    "factors.uai": ("MARKOV 1 2 " + "9" * 30, "the number of factors is far past"),
    "states.uai": ("MARKOV 1 1000000000000 0", "states of one variable are past"),
    "total.uai": ("MARKOV 2 10000 10000 9" + " 2 0 1" * 9, "entries in all tables are past"),
    "entries.erg": ("2 1000000 1000000 0 1 0", "entries in one table are past"),
    "entries.bif": (
        "".join(f"variable {name} {{ type discrete [2] {{a, b}}; }}" for name in [*WIDE, "c"])
        + f"probability (c | {', '.join(WIDE)}) {{ default 0 1; }}",
        "entries in one table are past",
    ),
    "entries.net": (
        "".join(f'node {name} {{ states = ("a" "b"); }}' for name in [*WIDE, "c"])
        + f"potential (c | {' '.join(WIDE)}) {{ }}",
        "entries in one table are past",
    ),
    "entries.suai": ("SPARSEMARKOV 2 1000000 1000000 1 2 0 1 1 0", "entries in one table are past"),
    "entries.fg": ("1\n\n2\n0 1\n1000000 1000000\n0", "entries in one table are past"),
    "entries.dne": (
        "bnet n {"
        + "".join(f"node {name} {{ numstates = 2; }};" for name in WIDE)
        + f"node c {{ numstates = 2; parents = ({', '.join(WIDE)}); }}; }};",
        "entries in one table are past",
    ),
    "states.dne": ("bnet n { node a { numstates = 16000000; }; };", "states without names are past"),
    "nesting.dne": ("bnet n { a = " + "(" * 10**6, "levels of nesting are past"),
    "nesting.dsl": ("net n { a = " + "{" * 10**6, "levels of nesting are past"),
    "bomb.xz": (lzma.compress(b" " * (1 << 22), preset=0) * 1024, "grows by more than the limit of"),
    "nesting.net": ("net { a = " + "(" * 10**6, "levels of nesting are past"),
    "data.net": ("net { } potential (a) { data = " + "(" * 10**6, "levels of nesting are past"),
    "nesting.xml": ("<BIF>" + "<a>" * 10**6, "levels of nesting are past"),
    "entities.xml": (f'<!DOCTYPE BIF [<!ENTITY e0 "ha">{LAUGHS}]><BIF>&e12;</BIF>', "XML entities"),
    "bomb.gz": (gzip.compress(b" " * (1 << 24)) * 256, "grows by more than the limit of"),
    "slow bomb.gz": (gzip.compress(SPARSE) * 1100, "more than the limit of 1073741824 bytes"),
    "lines.evid": (gzip.compress(b"0\n" * (1 << 19)) * 65, "more characters than the limit"),
    "rows.csv": ("1\n" * (5 << 20), "more lines than the limit"),
    "cells.csv": (gzip.compress(b"," * (1 << 20)) * 33, "more cells than the limit"),
}
# These are within the limits, and must fail as cut off without being taken at their word.
CUT_OFF = {
    "short.uai": "MARKOV 2 10000 10000 1 2 0 1 100000000 1",
    "short.suai": "SPARSEMARKOV 2 10000 10000 2 2 0 1 2 0 1 1 0 1",
    "short.fg": "2\n\n2\n0 1\n10000 10000\n0\n",
    "short.evid": "1000000000000 0 1",
    "short.bif": "".join(f"variable {name} {{ type discrete [2] {{a, b}}; }}" for name in [*WIDE, "c"])
    + f"probability (c | {', '.join(WIDE[:26])}) {{ }}",
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    contents = {name: content for name, (content, _) in FILES.items()} | CUT_OFF
    for name, content in contents.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    command = [sys.executable, "-c", CAPPED, *(folder / name for name in contents)]
    # Otherwise glibc sets aside 64 MB of address space for each thread.
    environment = {**os.environ, "MALLOC_ARENA_MAX": "1"}
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    return dict(zip(contents, lines, strict=True))


@pytest.mark.parametrize("name", FILES)
def test_past_a_limit(outcomes, name):
    assert outcomes[name].startswith("LimitError")
    assert FILES[name][1] in outcomes[name]


@pytest.mark.parametrize("name", CUT_OFF)
def test_a_declared_size_is_not_allocated_on_trust(outcomes, name):
    assert outcomes[name].startswith("FormatError")
