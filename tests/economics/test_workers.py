import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import uniform

from carepath import InputError, progress
from carepath.economics import beta, chunks, probabilistic_analysis
from tests.economics.cohorts import drug_model

LAWS = {"dies": beta(events=20, total=100), "ratio": uniform(0, 4)}
OPTIONS = {"draws": 50_000, "seed": 7, "invalid_draws": "exclude"}


def assert_identical(found, expected):
    for name in ("parameters", "costs", "effects", "invalid"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(expected, name), check_exact=True
        )


def recording_model(folder, pause):
    """Leaves a file named after each process that works on it."""

    def price(p):
        (folder / str(os.getpid())).touch()
        time.sleep(pause)
        return 1000 * p["ratio"]

    return drug_model(parameters={"dies": 0.2, "ratio": 0.5, "price": price})


def test_processes_give_the_same_bits(tmp_path):
    model = recording_model(tmp_path, 0)
    expected = probabilistic_analysis(model, LAWS, **OPTIONS)
    assert len(expected.invalid)
    assert_identical(probabilistic_analysis(model, LAWS, jobs=2, **OPTIONS), expected)
    assert len(list(tmp_path.iterdir())) > 1


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes."""
    pytest.importorskip("distributed")
    script = Path(__file__).with_name("cluster_node.py")
    settings = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path / "dask")}
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        text=True,
        env=settings,
        start_new_session=True,
    ) as scheduler:
        try:
            address, *workers = (scheduler.stdout.readline().strip() for _ in range(3))
            assert address.startswith("tcp://127.0.0.1:")
            yield address, [int(worker) for worker in workers]
        finally:
            os.killpg(scheduler.pid, signal.SIGKILL)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="The test's workers are forked.")
def test_a_cluster_gives_the_same_bits_though_a_worker_is_stopped(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    left = [OPTIONS["draws"]]

    @contextmanager
    def stop_a_busy_worker(description, total):
        def advance(draws):
            if left[0] == OPTIONS["draws"]:
                left[0] -= draws
                while not (tmp_path / str(workers[0])).exists():
                    assert time.monotonic() < deadline
                    time.sleep(0.01)
                os.kill(workers[0], signal.SIGKILL)

        deadline = time.monotonic() + 120
        yield advance

    with progress.shown_on(stop_a_busy_worker):
        model = recording_model(tmp_path, 0.02)
        found = probabilistic_analysis(model, LAWS, scheduler=address, **OPTIONS)
    assert 0 < left[0] < OPTIONS["draws"]
    assert (tmp_path / str(workers[1])).exists()
    assert_identical(found, probabilistic_analysis(recording_model(tmp_path, 0), LAWS, **OPTIONS))

    os.kill(workers[1], signal.SIGKILL)
    monkeypatch.setattr(chunks, "WORKER_WAIT_SECONDS", 0.2)
    with pytest.raises(InputError, match="no workers"):
        probabilistic_analysis(model, LAWS, scheduler=address, **OPTIONS)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(chunks, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            probabilistic_analysis(drug_model(), LAWS, scheduler=address)


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[dask\]"):
        probabilistic_analysis(drug_model(), LAWS, scheduler="unused")
