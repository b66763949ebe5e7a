"""Fuzzes the parsers, and prints a row of effort for each. Needs cargo-fuzz, Atheris and a POSIX system.

Each corpus starts from the tests' sample files and is kept between runs. Findings and logs go to
fuzz/artifacts.
"""

import argparse
import gzip
import io
import lzma
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
SAMPLES = HERE.parent / "tests" / "formats" / "samples"
RUST_SEEDS = {
    "text": ["garden.*"],
    "evidence": ["*.evid", "*.virt", "functions.dne"],
    "uai": ["*.uai", "*.suai"],
    "lg": ["*.uai", "*.suai"],
    "libdai": ["*.fg"],
    "dsc": ["*.dsc"],
    "netica": ["*.dne"],
    "dsl": ["*.dsl"],
    "cnf": ["*.cnf"],
    "ergo": ["*.erg"],
    "bif": ["*.bif"],
    "hugin": ["*.net"],
    "xmlbif": ["*.xmlbif"],
    "xdsl": ["*.xdsl"],
}
PYTHON_SEEDS = {
    "tables": [
        'Title\n,a,b\n0,1.5,NA\n1,"2",3e-1\n',
        "sep=;\nend;loci\n[m];-\nleft;1,5\n;\nright;2\n",
        "# a b c\n0 1 2\n1\t0 1\n",
    ],
    "named_evidence": ['{"a": "b", "c": [0.5, 1]}', '# seen\na = b // once\n/* c */\n"c" = 1,2\n'],
    "npy": [np.eye(2, 3), np.arange(4, dtype=">i2"), np.ones((3, 2), bool, order="F"), np.zeros(1, "f4,i1")],
}
# The timeout is long because it counts wall time, and a busy machine may pause a run.
FLAGS = ["-max_len=4096", "-malloc_limit_mb=256", "-timeout=120", "-print_final_stats=1"]


def build():
    # The parsers have no unsafe code, so they need no sanitizer, and stable Rust will do.
    # Light optimisation shortens the build. Overflow checks and debug assertions are on.
    environment = {**os.environ, "RUSTC_BOOTSTRAP": "1", "CARGO_PROFILE_RELEASE_OPT_LEVEL": "1"}
    command = ["cargo", "fuzz", "build", "--sanitizer", "none", "--codegen-units", "4"]
    subprocess.run(command, cwd=HERE.parent, env=environment, check=True)


def as_file(seed):
    if isinstance(seed, str):
        return seed.encode()
    np.save(file := io.BytesIO(), seed)
    return file.getvalue()


def seeds(target):
    yield from map(as_file, PYTHON_SEEDS.get(target, []))
    for sample in (path for pattern in RUST_SEEDS.get(target, []) for path in sorted(SAMPLES.glob(pattern))):
        yield (content := sample.read_bytes())
        if target == "text":
            yield gzip.compress(content, mtime=0)
            yield lzma.compress(content, preset=0)
            yield from map(content.decode().encode, ["utf-16", "utf-16-be", "cp1252"])


def fuzz(target, seconds):
    """Runs a target that has been built, and says whether it ended with no finding."""
    corpus, artifacts = HERE / "corpus" / target, HERE / "artifacts"
    corpus.mkdir(parents=True, exist_ok=True)
    artifacts.mkdir(exist_ok=True)
    for index, content in enumerate(seeds(target)):
        (corpus / f"seed{index}").write_bytes(content)
    if target in PYTHON_SEEDS:
        command = [sys.executable, HERE / "python_readers.py", target]
    else:
        command = [next(HERE.glob(f"target/*/release/{target}")), f"-dict={HERE / 'words.dict'}"]
    command += [*FLAGS, f"-artifact_prefix={artifacts / target}-", corpus]
    log, spent, inputs, status = artifacts / f"{target}.log", 0.0, 0, 0
    # libFuzzer counts wall time, so on a busy machine it takes several runs to use the processor time.
    while spent < seconds and status == 0:
        with log.open("w") as file:
            run = subprocess.Popen([*command, f"-max_total_time={math.ceil(seconds - spent)}"], stderr=file)
            _, status, usage = os.wait4(run.pid, 0)
        spent += usage.ru_utime + usage.ru_stime
        inputs += sum(
            map(int, re.findall(r"number_of_executed_units: (\d+)", log.read_text(errors="replace")))
        )
    outcome = f"see {log}" if status else "no finding"
    print(f"| `{target}` | {spent:,.0f} | {inputs:,} | {outcome} |", flush=True)
    return status == 0


def main():
    known = [*RUST_SEEDS, *PYTHON_SEEDS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"any of {', '.join(known)}")
    parser.add_argument("--seconds", type=int, default=600, help="of processor time, for each target")
    parser.add_argument("--no-build", action="store_true", help="run the targets as they were last built")
    options = parser.parse_args()
    targets = options.targets or known
    if unknown := set(targets) - set(known):
        parser.error(f"there is no target {', '.join(sorted(unknown))}")
    if not options.no_build and set(targets) & set(RUST_SEEDS):
        build()
    print("| Target | CPU time (s) | Inputs | Outcome |\n|---|---:|---:|---|")
    failed = [target for target in targets if not fuzz(target, options.seconds)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
