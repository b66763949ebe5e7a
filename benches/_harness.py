"""What the benchmarks share: arguments, Markdown, and saved results.

A topic prints Markdown and keeps a copy in `results/`, from which `run_all.py` fills in
the manual's tables. Quick runs keep theirs in `results/quick/`, so they never reach the manual.
"""

import argparse
import json
import os
import platform
import shlex
import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def parser(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data", help="reference data")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    return parser


def results_folder(quick):
    folder = ROOT / "benches" / "results" / ("quick" if quick else "")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def result_path(args, suffix):
    """Where the running topic keeps a file."""
    return results_folder(args.quick) / (Path(sys.argv[0]).stem + suffix)


def hardware():
    import boundwise

    processor, cpuinfo = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    return f"{os.cpu_count()} cores of {processor}, {boundwise._native.simd_level()}"


def table(header, rows):
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(args, *paragraphs):
    """Prints the topic's Markdown, followed by its command and hardware, and saves it."""
    words, given = [f"benches/{Path(sys.argv[0]).name}"], iter(sys.argv[1:])
    for word in given:
        if word == "--data":
            next(given)
        elif word == "--baseline":
            next(given)
            words += [word, "FOLDER"]
        elif word != "--resume" and not word.startswith("--data="):
            words.append(word)
    text = "\n\n".join([*filter(None, paragraphs), f"`python {shlex.join(words)}` on {hardware()}."])
    result_path(args, ".md").write_text(text + "\n", encoding="utf-8")
    print(text)


def median_seconds(work, repeats):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(repeats))


def measure_all(args, measure, jobs):
    """`measure(job)` for each job, `args.jobs` at a time. Each outcome is saved as soon as it is known.

    With `args.resume`, a job that was measured before is not run again. So a table can be put together
    from separate runs, of which the latest counts.
    """
    path, saving = result_path(args, ".jsonl"), threading.Lock()
    saved = {}
    if args.resume and path.exists():
        saved = {json.dumps(job): outcome for job, outcome in map(json.loads, path.read_text().splitlines())}

    def outcome_of(job):
        if (outcome := saved.get(json.dumps(job))) is None:
            outcome = measure(job)
            with saving, path.open("a") as file:
                print(json.dumps([job, outcome]), file=file)
        return outcome

    with ThreadPoolExecutor(args.jobs) as pool:
        return list(pool.map(outcome_of, jobs))
