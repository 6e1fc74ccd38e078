# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep on a Dask cluster says what happens to its workers."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from gnuradio import turbomimo as tm
from support import until

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and a function that starts a worker after some lines of Python."""
    workers = []
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **local) as scheduler:

        def start(prelude=""):
            code = f"{prelude}\nfrom distributed.cli.dask_worker import main; main()"
            options = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --nthreads 1 --no-nanny"
            command = [sys.executable, "-c", code, scheduler.scheduler_address, *options.split()]
            workers.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            return workers[-1]

        yield scheduler.scheduler_address, start
        for worker in workers:
            worker.kill()
            worker.wait()


def test_a_missing_a_killed_and_an_outdated_worker(cluster, caplog, tmp_path):
    address, start = cluster
    file, pool = tmp_path / "r.jsonl", ThreadPoolExecutor()
    sweep = pool.submit(tm.simulate, 20, iterations=1, frames=10**9, scheduler=address, file=file)
    until(lambda: f"waiting for one. Start it with: dask worker {address}" in caplog.text, 60)
    worker = start()
    until(lambda: file.exists() and file.read_text().count("\n") > 2, 60)
    worker.kill()
    until(lambda: "was killed or has left" in caplog.text, 60)
    start("from gnuradio import turbomimo; turbomimo.__version__ = '0.0.7'")
    with pytest.raises(RuntimeError, match=r"worker tcp://127.* has version 0\.0\.7"):
        sweep.result(60)
