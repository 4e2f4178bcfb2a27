"""Runs one function on many chunks of work: in this process, on its cores, or on a Dask cluster.

The caller cuts the chunks and makes every random draw beforehand, and answers come back in order.
Who computes a chunk, or computes it again after a worker is lost, cannot change the result.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from carepath import progress
from carepath.errors import InputError
from carepath.models.arguments import whole_number

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")

CONNECT_SECONDS = 10.0
WORKER_WAIT_SECONDS = 120.0
_QUEUED_FOR_EACH_THREAD = 3


def run_chunks(
    work: Callable[[Chunk], Answer],
    chunks: Iterable[Chunk],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Iterator[Answer]:
    """Yield `work(chunk)` for each chunk, in order, with only a few chunks in flight."""
    if whole_number(jobs, "jobs", least=-1) == 0:
        raise InputError("jobs is 0. Give a number of processes, or -1 for all cores.")
    if scheduler is not None:
        return _on_cluster(work, chunks, scheduler)
    if jobs == 1:
        return (_quietly(work, chunk) for chunk in chunks)
    import joblib

    pool = joblib.Parallel(n_jobs=min(int(jobs), 4 * joblib.cpu_count()), return_as="generator")
    return pool(joblib.delayed(work)(chunk) for chunk in chunks)  # type: ignore[no-any-return]


def _quietly(work: Callable[[Chunk], Answer], chunk: Chunk) -> Answer:
    with progress.shown_on(None):
        return work(chunk)


def _on_cluster(
    work: Callable[[Chunk], Answer], chunks: Iterable[Chunk], address: str
) -> Iterator[Answer]:
    with _connect(address) as client:
        waiting = iter(chunks)
        running: list[Any] = []
        while True:
            room = _QUEUED_FOR_EACH_THREAD * max(sum(client.nthreads().values()), 1)
            for chunk in islice(waiting, max(room - len(running), 0)):
                # Sent with each task, not scattered, so that it outlives any one worker.
                running.append(client.submit(work, chunk, pure=False))
            if not running:
                return
            yield _answer(client, running.pop(0), address)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'Running on a scheduler needs Dask. Install it with: pip install "carepath[dask]"'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Give the address that "
            "'dask scheduler' prints, such as tcp://127.0.0.1:8786."
        ) from None


def _answer(client: Any, future: Any, address: str) -> Any:
    """Wait for a chunk for as long as the cluster has any worker to compute it."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    staffed = time.monotonic()
    try:
        while True:
            try:
                return future.result(timeout=min(1.0, WORKER_WAIT_SECONDS))
            except TimeoutError:
                if client.nthreads():
                    staffed = time.monotonic()
            if time.monotonic() - staffed > WORKER_WAIT_SECONDS:
                raise InputError(
                    f"The scheduler at '{address}' has had no workers for "
                    f"{WORKER_WAIT_SECONDS:g} seconds. Start some with: dask worker {address}"
                )
    except (CancelledError, KilledWorker, OSError) as error:
        raise InputError(
            f"The cluster at '{address}' could not finish the run ({error}). "
            "Check that the scheduler and its workers are up and have enough memory."
        ) from None
