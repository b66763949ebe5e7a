import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from boundwise import _interrupts
from support.workers import Killing

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _no_earlier_ctrl_c():
    """A Ctrl-C soon after that of an earlier test would count as a second one, and end the whole run."""
    _interrupts.forget()


@pytest.fixture(scope="session")
def data():
    """The folder of public models and reference answers, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not at ../shared/data")
    return folder


def _new_process_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


@pytest.fixture(scope="session")
def process_pool():
    with _new_process_pool() as pool:
        yield pool


@pytest.fixture(scope="session")
def dask_client():
    """A client of two worker processes on loopback. A worker that dies is started again."""
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    with (
        # By default, a worker that is down 15 s after an earlier death is retired for good.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    """Each kind of executor in turn."""
    if request.param == "dask":
        return request.getfixturevalue("dask_client").get_executor()
    return request.getfixturevalue("process_pool")


@pytest.fixture(params=["processes", "dask"])
def killing_executor(request, tmp_path):
    """Each kind of executor, where the worker that gets the second task dies. The test fails if none did.

    A process pool does not survive that, so the run warns and finishes in the calling process.
    """
    marker = tmp_path / "a worker died"
    if request.param == "dask":
        yield Killing(request.getfixturevalue("dask_client").get_executor(), marker)
    else:
        with _new_process_pool() as pool:
            yield Killing(pool, marker)
    assert marker.exists(), "the run had too few tasks for a worker to die"
