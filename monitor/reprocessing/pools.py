"""Where jobs run: on this machine's cores, or on a Dask cluster."""

import logging
import os
import pickle
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from firmware_bridge.errors import ConfigError, RidewatchError
from monitor.reprocessing.folders import NEEDS_EXTRA
from monitor.reprocessing.jobs import Job, Outcome, run_job

CONNECT_S = 10.0
WITHOUT_WORKERS_S = 600.0
"""A cluster that scales on demand starts with none."""
_LOOK_S = 2.0
_LEAST_SUBMITTED, _SUBMITTED_A_THREAD = 256, 4
"""Enough to keep the workers busy and make a cluster grow, without a year's logs in the scheduler."""

logger = logging.getLogger("ridewatch")


class Pool(Protocol):
    def describe(self) -> str: ...

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        """Starts them in order, and gives them as they end."""

    def close(self) -> None: ...


class LocalPool:
    """Each thread waits on a replay's process."""

    def __init__(self, workers: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._workers = workers or cores or 1
        self._threads, self._stop = ThreadPoolExecutor(self._workers), threading.Event()

    def describe(self) -> str:
        return f"{self._workers} at a time on this machine"

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        ended: SimpleQueue[tuple[Job, Outcome]] = SimpleQueue()
        for job in jobs:
            self._threads.submit(lambda job: ended.put((job, run_job(job, self._stop))), job)
        return (ended.get() for _ in jobs)

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown(cancel_futures=True)


class DaskPool:
    """Dask gives a lost worker's jobs to others. Each start is an event, so the loss can be told."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ConfigError(f"--scheduler needs Dask; {NEEDS_EXTRA}") from None
        if not address.strip():  # Dask would start a cluster of its own.
            raise ConfigError("--scheduler needs an address, such as tcp://scheduler:8786.")
        self._address, self._topic = address, f"ridewatch-{uuid.uuid4().hex}"
        self._started_on: dict[str, list[str]] = defaultdict(list)
        self._had_workers_s, self._warned = time.monotonic(), False
        for name in ("distributed", "distributed.client"):  # Their faults are told here, in sentences.
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client: Any = Client(address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:
            raise ConfigError(
                f"The scheduler at {address} cannot be reached: {str(error).rstrip('.')}."
            ) from None
        self._client.subscribe_topic(self._topic, self._note_start)

    def describe(self) -> str:
        return f"{self._threads()} at a time on the cluster at {self._address}"

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        waiting, running = enumerate(jobs), dict[str, tuple[Job, Any]]()
        ended: SimpleQueue[Any] = SimpleQueue()
        threads, look_s = 0, 0.0
        while True:
            if time.monotonic() >= look_s:
                threads, look_s = self._threads(), time.monotonic() + _LOOK_S
                self._await_workers(threads)
            room = max(_LEAST_SUBMITTED, _SUBMITTED_A_THREAD * threads) - len(running)
            for number, job in islice(waiting, max(room, 0)):
                key = f"reprocess-{uuid.uuid4().hex}"
                # As bytes, or Dask would search the job for keys of its own.
                future = self._client.submit(
                    _on_worker, self._topic, key, pickle.dumps(job), key=key, priority=-number
                )
                running[key] = job, future
                future.add_done_callback(ended.put)
            if not running:
                return
            with suppress(Empty):
                job, future = running.pop(ended.get(timeout=_LOOK_S).key)
                if future.status == "cancelled":
                    raise self._lost_scheduler()
                yield job, self._outcome(future)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=CONNECT_S)

    def _note_start(self, event: tuple[float, Sequence[str]]) -> None:
        key, worker = event[1]
        self._started_on[key].append(worker)

    def _outcome(self, future: Any) -> Outcome:
        from distributed import KilledWorker

        try:
            finisher, outcome = future.result()
        except KilledWorker:
            finisher, outcome = None, Outcome(fault="Every worker that was given it was lost.")
        except Exception as error:
            advice = "The scheduler and the workers need the same ridewatch and Dask as this machine."
            return Outcome(fault=f"The cluster could not run it: {error!r}. {advice}")
        for worker in self._started_on.pop(future.key, ()):
            if worker != finisher:
                outcome.lost.append(f"The worker {worker} was lost during its replay.")
        outcome.disk_full = False  # It may be that worker's own, and the others can go on.
        return outcome

    def _threads(self) -> int:
        if self._client.status != "running":
            raise self._lost_scheduler()
        try:
            return sum(self._client.nthreads().values())
        except Exception:
            raise self._lost_scheduler() from None

    def _await_workers(self, threads: int) -> None:
        if threads:
            self._had_workers_s, self._warned = time.monotonic(), False
        elif time.monotonic() - self._had_workers_s > WITHOUT_WORKERS_S:
            raise RidewatchError(
                f"The cluster at {self._address} has had no worker for {WITHOUT_WORKERS_S:.0f} s."
            )
        elif not self._warned:
            self._warned = True
            logger.warning("The cluster has no worker; waiting up to %.0f s for one.", WITHOUT_WORKERS_S)

    def _lost_scheduler(self) -> RidewatchError:
        return RidewatchError(f"The scheduler at {self._address} is gone, or has cancelled the work.")


def _on_worker(topic: str, key: str, job: bytes) -> tuple[str, Outcome]:
    from distributed import get_worker

    worker = get_worker()
    worker.log_event(topic, [key, worker.address])
    return worker.address, run_job(pickle.loads(job), threading.Event())
