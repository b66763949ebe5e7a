"""`fit_multistate` beside R's msm on its heart transplant data, and alone on 100,000 visits.

Both get the table in memory, find their own starting values, and return standard errors. msm runs with its
default options, and is timed inside R after a first fit. It needs an `Rscript` that has msm, such as the
one of conda-forge's `r-msm`.
"""

import multiprocessing
import resource
import shutil
import subprocess
import sys
import time
import warnings

import numpy as np

import _harness
import _visits
import boundwise as bw
from boundwise import phasetype as ph

MODELS = {
    "plain": ({"exact": [4]}, "deathexact=4"),
    "death seen at visits only": ({}, ""),
    "covariate sex": ({"exact": [4], "covariates": ["sex"]}, "deathexact=4, covariates=~sex"),
    "rates change at 5 years": ({"exact": [4], "epochs": [5]}, "deathexact=4, pci=5"),
}
PROGRAM = """
library(msm)
visits <- read.csv(commandArgs(TRUE)[1])
moves <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 0, 0, 0))
fit <- function(data, ...) msm(state ~ years, PTNUM, data=data, qmatrix=moves, gen.inits=TRUE, ...)
timed <- function(...) cat(system.time(found <- fit(visits, ...))[["elapsed"]],
                           format(found$minus2loglik, digits=10), "")
invisible(fit(visits, fixedpars=TRUE))
cat(format(packageVersion("msm")), "")
"""


def beside_msm(args):
    import pandas as pd

    path, models = args.data / "panel" / "cav.csv", list(MODELS.items())[: 1 if args.quick else None]
    program = PROGRAM + "\n".join(f"timed({theirs})" for _, (_, theirs) in models)
    done = subprocess.run(
        [args.rscript, "-", path], input=program, capture_output=True, text=True, check=True
    )
    version, *figures = done.stdout.split()
    table, rows = pd.read_csv(path), []
    for (name, (options, _)), (slow, theirs) in zip(
        models, np.reshape(figures, (-1, 2)).astype(float), strict=True
    ):

        def ours(options=options):
            return ph.fit_multistate(table, _visits.MOVES, subject="PTNUM", threads=1, **options)

        found, fast = -2 * ours().log_likelihood, _harness.median_seconds(ours, 11)
        assert found < theirs + 0.005
        rows.append(
            [
                name,
                f"{theirs:.4f}",
                f"{found:.4f}",
                f"{1e3 * slow:,.0f}",
                f"{1e3 * fast:.1f}",
                f"{slow / fast:.0f}",
            ]
        )
    header = [
        "Model of `cav.csv`",
        f"-2 ln L, msm {version}",
        "boundwise",
        "msm (ms)",
        "boundwise (ms)",
        "Times faster",
    ]
    return _harness.table(header, rows)


def large(subjects, threads):
    """Runs in a process of its own, so that the peak of memory is its own."""
    table = _visits.simulate(subjects, 5, np.random.default_rng(1))
    start = time.perf_counter()
    fit = ph.fit_multistate(table, _visits.MOVES, exact=[4], covariates=list(table)[3:], threads=threads)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert fit.stopped == "converged"
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return [f"{len(table['id']):,}", len(fit.names), threads, f"{seconds:.2f}", f"{megabytes:.0f}"]


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--rscript", default=shutil.which("Rscript"), help="one that has msm")
    args = parser.parse_args()
    if (
        args.rscript is None
        or subprocess.run([args.rscript, "-e", "library(msm)"], capture_output=True).returncode
    ):
        print("Skipped: install R with the package msm")
        return
    warnings.simplefilter("ignore", bw.BoundwiseWarning)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [pool.apply(large, (1500 if args.quick else 15_500, threads)) for threads in (1, 2)]
    header = [
        "Visits, with 5 continuous covariates",
        "Parameters",
        "Threads",
        "s",
        "Peak of the process (MB)",
    ]
    _harness.publish(args, beside_msm(args), _harness.table(header, rows))


if __name__ == "__main__":
    main()
