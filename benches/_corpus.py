"""The competition models of `models/index.csv`, and runs of `log_partition` on them.

Each run has a process of its own (this file, run as a script), so that its peak memory can be read and
a crash is a result like any other.
"""

import contextlib
import csv
import json
import math
import signal
import subprocess
import sys
import threading
import time
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import _harness
import boundwise as bw


@dataclass(frozen=True)
class Entry:
    name: str
    suite: str
    model: Path
    evidence: Path | None
    ln_z: float | None
    tolerance: float

    def load(self):
        return bw.load(self.model), bw.load_evidence(self.evidence) if self.evidence else {}

    def as_one_model(self):
        """The model with its evidence as factors, for peers."""
        model, evidence = self.load()
        indicators = [((v,), np.eye(model.cardinalities[v])[state]) for v, state in evidence.items()]
        return bw.Model(model.cardinalities, [*model.factors, *indicators])

    def contains(self, lower, upper):
        return self.ln_z is None or lower - self.tolerance <= self.ln_z <= upper + self.tolerance


def index(data):
    folder = data / "models"

    def entry(row):
        name, listed = row["name"], row["ln_z"]
        ln_z, tolerance = float(listed) if listed else None, float(row["tolerance"] or 0)
        evidence = folder / row["evidence"] if row["evidence"] else None
        return Entry(name, row["suite"], folder / row["model"], evidence, ln_z, tolerance)

    with (folder / "index.csv").open(newline="") as file:
        return {row["name"]: entry(row) for row in csv.DictReader(file)}


def parser(description, *, seconds, memory="1GB", threads=None):
    parser = _harness.parser(description)
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="these models")
    parser.add_argument("--suite", nargs="+", help="these suites")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="every Nth model")
    parser.add_argument("--time", type=float, default=seconds, help=f"for each run (default {seconds} s)")
    parser.add_argument("--memory", default=memory, help=f"for each run (default {memory})")
    parser.add_argument("--threads", type=int, default=threads, help="for each run")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once; leave a core for each thread")
    parser.add_argument(
        "--resume", action="store_true", help="reuse saved runs with the same settings and build"
    )
    return parser


def select(args, *, quick_models, quick_seconds=1.0):
    """The entries that the arguments ask for. `--quick` also shortens `args.time`."""
    entries = index(args.data)
    names = args.only or (quick_models if args.quick else entries)
    if unknown := set(names) - set(entries):
        sys.exit(f"index.csv has no model {', '.join(sorted(unknown))}")
    if args.quick:
        args.time = min(args.time, quick_seconds)
    chosen = [entries[name] for name in names if not args.suite or entries[name].suite in args.suite]
    return chosen[:: args.every]


def settings(args):
    threads = {None: "all cores", 1: "one thread"}.get(args.threads, f"{args.threads} threads")
    return f"{args.time:g} s, {args.memory} and {threads}"


def solve_all(args, runs):
    """The outcome of each (entry, options): the result's fields and costs, or {"error": why}."""
    entries = {entry.name: entry for entry, _ in runs}
    limits = {"time": args.time, "memory": args.memory, "threads": args.threads, "seed": 1}

    def measure(job):
        entry = entries[job["model"]]
        outcome = solve(entry.model, entry.evidence, job["options"])
        summary = outcome.get("error") or "[{lower:.4f}, {upper:.4f}] {stopped} {wall:.2f} s".format(
            **outcome
        )
        print(entry.name, job["options"].get("method", "auto"), summary, file=sys.stderr)
        return outcome

    mark = build()
    jobs = [{"model": entry.name, "options": limits | options, "build": mark} for entry, options in runs]
    return _harness.measure_all(args, measure, jobs)


def build():
    """A mark of the compiled core, so that `--resume` never mixes runs of different builds."""
    return zlib.crc32(Path(bw._native.__file__).read_bytes())


def solve(model, evidence, options, *, interrupt_at=None):
    arguments = json.dumps([str(model), evidence and str(evidence), options, interrupt_at])
    try:
        done = subprocess.run(
            [sys.executable, __file__, arguments],
            capture_output=True,
            text=True,
            timeout=3 * options["time"] + 60,
        )
    except subprocess.TimeoutExpired:
        return {"error": "did not stop"}
    if done.returncode:
        return {"error": (done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1]}
    return json.loads(done.stdout)


def memory(field):
    """Bytes from the kernel's account of this process, or NaN where that is not Linux's."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024 * int(line.split()[1]) for line in lines if line.startswith(field)), math.nan)


def _solve_here(model_file, evidence_file, options, interrupt_at):
    empty, start = memory("VmRSS"), time.perf_counter()
    model, evidence = bw.load(model_file), bw.load_evidence(evidence_file) if evidence_file else None
    load = time.perf_counter() - start
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak of loading.
    resident = memory("VmRSS")
    ctrl_c = threading.Timer(interrupt_at or 0, signal.raise_signal, [signal.SIGINT])
    if interrupt_at is not None:
        ctrl_c.start()
    start = time.perf_counter()
    result = bw.log_partition(model, evidence, **options)
    wall = time.perf_counter() - start
    ctrl_c.cancel()
    costs = {"load": load, "wall": wall, "peak": memory("VmHWM") - resident, "model_bytes": resident - empty}
    outcome = {name: getattr(result, name) for name in [*result.to_dict(), "width"]}
    return (
        outcome | costs | {"trace": {name: result.trace[name].tolist() for name in result.trace.dtype.names}}
    )


if __name__ == "__main__":
    print(json.dumps(_solve_here(*json.loads(sys.argv[1]))))
