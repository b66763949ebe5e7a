"""Installs boundwise into a clean environment outside the checkout, and runs every command there.

The commands first run with no extra installed. Then all extras are added, and each is used once.

Each argument is a route, or the path of a wheel or an sdist:

    sdist   build an sdist, and let pip build the wheel from it
    wheel   build a wheel from the checkout
    git     pip install git+file://... (this takes what is committed)

The first two share the checkout's target folder, so after `make build` cargo finds little to do. It
still fails if the sdist lacks a source file. The git route has a folder of its own: its sources may
differ from the checkout's, and cargo tells them apart only by their dates.
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FILES = {
    "model.uai": "MARKOV 2 2 2 1 2 0 1 4 1 2 3 4",
    "cases.csv": "0\n0\n1\n",
    "spectra.csv": "xi1,xi2,loci\n0,0,40\n1,0,25\n0,1,12\n2,1,8\n",
    "visits.csv": "id,years,state\na,0,well\na,1,well\nb,0,well\nb,1,ill\n",
    "members.csv": "0,0,1,1\n0,1,1,1\n0,0,0,1\n",
    "observed.csv": "1.0,1.0,0.1,0.1\n",
}
# The arguments of each command but `demo`. Those of `logz`, `marginal` and `map` have known answers.
COMMANDS = {
    "logz": "model.uai",
    "info": "model.uai",
    "marginal": "model.uai 0",
    "map": "model.uai",
    "sample": "model.uai -n 5",
    "fit": "spectra.csv --mutation-rate 0.5",
    "multistate": "visits.csv --transitions well-ill",
    "update": "members.csv observed.csv --means 0,1 --sd 0.3 -o updated.csv",
}
PLOTTING = ("logz", "marginal", "map", "fit", "multistate", "update")
EXTRAS = "dask,pandas,plot,problog"
USING_EXTRAS = """
import math, subprocess, sys
import boundwise as bw
from distributed import LocalCluster

assert len(bw.marginals(bw.load("model.uai")).to_frame()) == 4
coin = bw.Model.from_problog("0.3::heads. query(heads).")
assert math.isclose(bw.marginal(coin, "heads", tolerance=0)["true"], 0.3)
with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
    command = ["logz", "model.uai", "--scheduler", cluster.scheduler_address]
    subprocess.run([sys.executable, "-m", "boundwise", *command], check=True)
"""


def environment(target=ROOT / "target"):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return {"CARGO_TARGET_DIR": str(target), **inherited, "PIP_DISABLE_PIP_VERSION_CHECK": "1"}


def run(*command, cwd, target=ROOT / "target"):
    done = subprocess.run(command, cwd=cwd, env=environment(target), stdout=subprocess.PIPE, check=True)
    return done.stdout.decode(errors="replace")


def requirement(route, folder):
    maturin, out = [sys.executable, "-m", "maturin"], folder / "dist"
    if route == "git":
        return f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(*maturin, "build", "--release", "--quiet", "-i", sys.executable, "--out", out, cwd=ROOT)
    elif route == "sdist":
        run(*maturin, "sdist", "--out", out, cwd=ROOT)
        # With the clean environment's Python, cargo would build PyO3 and the bindings again.
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", *out.glob("*.tar.gz"), cwd=out)
    else:
        return Path(route).resolve()
    (wheel,) = out.glob("*.whl")
    return wheel


def check_commands(boundwise, folder):
    listed = re.findall(r"^  (\w+)  ", run(boundwise, "--help", cwd=folder).partition("Commands:")[2], re.M)
    assert set(listed) == {*COMMANDS, "demo"}, f"the commands are now {listed}"
    print(run(boundwise, "demo", "all", cwd=folder))
    results = {}
    for name, arguments in COMMANDS.items():
        assert run(boundwise, name, *arguments.split(), cwd=folder), f"{name} printed nothing"
        results[name] = json.loads(run(boundwise, name, *arguments.split(), "--json", cwd=folder))
    assert math.isclose(results["logz"]["estimate"], math.log(10)), results["logz"]
    assert math.isclose(results["marginal"]["estimate"][0], 0.3), results["marginal"]
    assert math.isclose(results["map"]["lower"], math.log(4)), results["map"]
    table = run(boundwise, "marginal", "model.uai", "1", "--cases", "cases.csv", cwd=folder)
    assert len(table.splitlines()) == 3, table
    plot = [boundwise, "logz", "model.uai", "--plot", "bounds.png"]
    refused = subprocess.run(plot, cwd=folder, env=environment(), capture_output=True, text=True)
    assert (refused.returncode, '"plot" extra' in refused.stderr) == (2, True), refused


def check_extras(scripts, folder):
    for name in PLOTTING:
        run(scripts / "boundwise", name, *COMMANDS[name].split(), "--plot", f"{name}.png", cwd=folder)
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG"), f"{name} drew no picture"
    run(scripts / "python", "-c", USING_EXTRAS, cwd=folder)


def check(route, folder):
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    install = [scripts / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    run(*install, requirement(route, folder), cwd=folder, target=ROOT / "target" / "from-git")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    check_commands(scripts / "boundwise", folder)
    # pip keeps the boundwise that is installed, and reads what the extras need from its metadata.
    run(*install, f"boundwise[{EXTRAS}]", cwd=folder)
    check_extras(scripts, folder)
    version = run(scripts / "boundwise", "--version", cwd=folder).strip()
    print(f"{route}: {version} works, with and without its extras")


if __name__ == "__main__":
    for route in sys.argv[1:] or ["sdist"]:
        with tempfile.TemporaryDirectory() as folder:
            check(route, Path(folder))
