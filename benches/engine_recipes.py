"""Runs the recipes of the manual, redraws their pictures, and decodes the surface code beside PyMatching."""

import contextlib
import os
import re
import shutil
import tempfile
import time

import matplotlib
import numpy as np
import pymatching

import _harness

PAGE = _harness.ROOT / "docs" / "recipes.md"


def run_page(folder):
    """The names that the page's code defines. Its pictures go to `folder`."""
    names, before = {}, os.getcwd()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as cleanup:
        os.chdir(scratch)
        cleanup.callback(os.chdir, before)
        for block in re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S):
            exec(block, names)
        shutil.copytree(scratch, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    return names


def matching_fails(model, syndrome, drawn):
    """Whether PyMatching gets the class of each round wrong, and its seconds."""
    parities = {
        scope[-1]: scope[:-1] for scope, values in model.factors if not isinstance(values, np.ndarray)
    }
    matrix = np.zeros((len(parities), syndrome[0]), np.uint8)
    for row, inputs in zip(matrix, parities.values(), strict=True):
        row[list(inputs)] = 1
    start = time.process_time()
    decoder = pymatching.Matching.from_check_matrix(matrix[:-2], faults_matrix=matrix[-2:])
    guesses = decoder.decode_batch(drawn[syndrome].to_numpy(np.uint8))
    return np.any(guesses != drawn[list(parities)[-2:]].to_numpy(), axis=1), time.process_time() - start


def main():
    args = _harness.parser(__doc__).parse_args()
    matplotlib.use("agg")
    page = run_page(_harness.results_folder(True) if args.quick else PAGE.parent / "images")
    distances, rates, rounds = ([3], [0.1], 500) if args.quick else ([3, 5, 7], [0.05, 0.1, 0.15, 0.2], 4000)
    figure, ax = page["plt"].subplots(figsize=(6, 4), layout="constrained")
    rows = []
    for colour, distance in enumerate(distances):
        found = []
        for rate in rates:
            start = time.process_time()
            drawn, fails = page["decode"](distance, rate, rounds)
            seconds = time.process_time() - start
            other, other_seconds = matching_fails(*page["surface_code"](distance, rate)[:2], drawn)
            found.append([fails.mean(), other.mean(), 1e6 * seconds / rounds, 1e6 * other_seconds / rounds])
        own, peer, own_time, peer_time = np.transpose(found)
        ax.plot(rates, own, "o-", color=f"C{colour}", label=f"d = {distance}, likeliest class")
        ax.plot(rates, peer, "x--", color=f"C{colour}", label=f"d = {distance}, PyMatching")
        for name, failures, micros in (("boundwise", own, own_time), ("PyMatching", peer, peer_time)):
            rows.append(
                [distance, name, *(f"{100 * each:.2f}%" for each in failures), f"{micros.mean():,.1f}"]
            )
    ax.set(
        xlabel="probability of an error on each qubit", ylabel="share of rounds decoded wrongly", yscale="log"
    )
    ax.legend(frameon=False)
    figure.savefig(_harness.result_path(args, ".png"), dpi=100)
    _harness.publish(
        args,
        f"The share of {rounds:,} rounds that were decoded wrongly at each probability of an error, with "
        f"PyMatching {pymatching.__version__}. Our time includes drawing the rounds and making the plan.",
        _harness.table(["Distance", "Decoder", *map(str, rates), "Processor time a round (µs)"], rows),
    )


if __name__ == "__main__":
    main()
