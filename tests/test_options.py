import subprocess
import sys

import pytest

import boundwise as bw
from boundwise import _memory, _options


@pytest.mark.parametrize(
    ("value", "size"), [("1GB", 10**9), ("1.5 mb", 1_500_000), ("2GiB", 2**31), ("64k", 64_000), (1e6, 10**6)]
)
def test_memory_sizes(value, size):
    assert _options.size_in_bytes(value) == size


@pytest.mark.parametrize("value", ["lots", "-1GB", "0", 0, None, True])
def test_bad_memory_is_refused_by_name(value):
    with pytest.raises(bw.ModelError, match="memory"):
        _options.memory_bytes(value)


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Stands a folder of files in for the kernel's view of the process's control groups."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    monkeypatch.setattr(_memory, "_PROC", str(tmp_path))
    monkeypatch.setattr(_memory, "_CGROUPS", str(tmp_path))
    _memory._limited_groups.cache_clear()
    yield write
    _memory._limited_groups.cache_clear()


VERSION_2 = {
    "cgroup": "0::/job/step\n",
    "job/step/memory.max": "max\n",
    "job/memory.max": 500_000_000,
    "job/memory.current": 400_000_000,
    "job/memory.stat": "anon 100000000\ninactive_file 300000000\n",
}
VERSION_1 = {
    "cgroup": "5:cpu:/\n4:memory:/docker/1f\n",
    "memory/memory.limit_in_bytes": 500_000_000,
    "memory/memory.usage_in_bytes": 100_000_000,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("files", [VERSION_1, VERSION_2], ids=["v1", "v2"])
def test_a_control_group_lowers_the_budget(groups, files):
    groups(files)
    assert 200e6 < _options.memory_bytes("1GB") <= 300e6
    assert _options.memory_bytes("250MB") == 250e6
    with pytest.warns(bw.BoundwiseWarning, match="lowered from 2,000 MB to 268 MB, since its container"):
        _options.memory_bytes("2GB")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_run_keeps_within_the_limit_on_its_address_space():
    program = """
import resource, boundwise as bw
from boundwise.examples import ising_grid
model = ising_grid(28)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
try:
    bw.log_partition(model, method="exact", memory="100GB", time=None, threads=1)
except bw.LimitError:
    print("refused")
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "refused\n")
    assert "since ulimit -v leaves this process no room" in run.stderr
