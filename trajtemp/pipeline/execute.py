"""Running work on batches, in order, on threads or on a Dask cluster."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from itertools import chain
from typing import Any, Protocol, TypeVar

import numpy as np

from trajtemp.errors import InputError, TrajtempError, missing_library
from trajtemp.options import WORKER_WAIT, InputOptions
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.provenance import Warn
from trajtemp.read.libraries import quietly
from trajtemp.read.trajectory import Fetcher

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

BATCHES_PER_TASK = 16


class Job(Protocol[T_co]):
    def __call__(self, batch: Batch, number: int) -> T_co: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    submit: Callable[[Any], Any], items: Iterable[Any], ahead: int, result: Callable[[Any], Any]
) -> Iterator[Any]:
    """Yield the results of futures, keeping so many in hand. An error in making the items comes
    after the results of those before it, as it would with no futures."""
    pending: deque[Any] = deque()
    items, failure = iter(items), None
    try:
        while True:
            try:
                pending.append(submit(next(items)))
            except StopIteration:
                break
            except TrajtempError as error:
                failure = error
                break
            if len(pending) > ahead:
                yield result(pending.popleft())
        while pending:
            yield result(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
    if failure:
        raise failure


def _call(work: Job[T], batch: Batch, number: int) -> T:
    with np.errstate(all="ignore"):  # the work looks for what is not finite, and names the frame
        return work(batch, number)


def _fetched(batches: Iterable[Batch], fetch: Fetcher) -> Iterator[Batch]:
    for batch in batches:
        for window in batch:
            for ref in window:
                fetch(ref)
        yield batch


def on_threads(work: Job[T], batches: Iterable[Batch], fetch: Fetcher, jobs: int) -> Iterator[T]:
    """This thread reads, in the order of the file, and ``jobs`` others parse and sum."""
    calls = (partial(_call, work, batch, i) for i, batch in enumerate(_fetched(batches, fetch)))
    yield from called(calls, jobs)


def called(calls: Iterable[Callable[[], T]], jobs: int) -> Iterator[T]:
    """Yield what the functions return, in order, calling them on so many threads."""
    if jobs == 1:
        yield from (call() for call in calls)
        return
    with ThreadPoolExecutor(jobs, "trajtemp") as pool:
        yield from in_order(pool.submit, calls, jobs, Future.result)


class Cluster:
    """Workers that share the file system. They read for themselves, and send back only sums."""

    def __init__(self, options: InputOptions, stack: ExitStack, warn: Warn) -> None:
        self._warn = warn
        self._options = options
        self._stack = stack
        self._had_workers = False

    @cached_property
    def _client(self) -> Any:
        if self._options.client is not None:
            return self._options.client
        try:
            with quietly():
                from distributed import Client
        except ImportError as error:
            raise missing_library("--scheduler", "distributed", "cluster") from error
        address = self._options.scheduler
        try:
            with quietly():
                return self._stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address}. "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from error

    def map(self, function: Callable[..., T], items: Iterable[Any], *shared: Any) -> Iterator[T]:
        client = self._client
        ahead = max(4 * self._threads(), 64)
        # Items go inside a partial, so that Dask does not walk through them.
        submit = lambda item: client.submit(partial(function, item), *shared, pure=False)  # noqa: E731
        try:
            yield from in_order(submit, items, ahead, self._result)
        except TrajtempError:
            raise
        except Exception as error:
            raise InputError(
                f"the cluster failed ({type(error).__name__}: {str(error)[:200]}). "
                "Check that its workers run this version of trajtemp, "
                "see the same files and have enough memory."
            ) from error

    def _threads(self) -> int:
        threads: int = sum(self._client.nthreads().values())
        self._had_workers |= threads > 0
        return threads

    def _result(self, future: Any) -> Any:
        """The first workers may be in a queue, so by default the wait for them has no limit."""
        last_seen = time.monotonic()  # a worker
        while True:
            with suppress(TimeoutError):
                result = future.result(timeout=1)
                self._had_workers = True
                return result
            if self._threads():
                last_seen = time.monotonic()
                continue
            limit = self._options.worker_wait or (WORKER_WAIT if self._had_workers else math.inf)
            state = "has no worker left" if self._had_workers else "has no workers yet"
            start = f"Start some with `dask worker {self._client.scheduler.address}`"
            if time.monotonic() - last_seen > limit:
                raise InputError(
                    f"the cluster {state}, and none came within {limit:g} s. "
                    f"{start}, or raise --worker-wait."
                )
            until = (
                f"for up to {limit:g} s" if limit < math.inf else "until Ctrl-C or --worker-wait"
            )
            self._warn(f"the cluster {state}; waiting for workers {until}. {start}")

    def run(self, work: Job[T], batches: Iterable[Batch]) -> Iterator[T]:
        # A task's result, unlike scattered data, is made again if its worker dies.
        shared = self._client.submit(partial(_same, work), pure=False)
        for results in self.map(_run_task, _tasks(batches), shared):
            yield from results


def _same(value: T) -> T:
    return value


def _tasks(batches: Iterable[Batch]) -> Iterator[tuple[int, deque[Batch]]]:
    """Gather batches. A compressed file can only be read from its start, so it is one task."""
    task: deque[Batch] = deque()
    first = 0  # the number of the task's first batch
    for batch in batches:
        file = centre(batch[0]).file
        if task:
            last = centre(task[-1][-1]).file
            full = last.path != file.path if last.sequential else len(task) >= BATCHES_PER_TASK
            if full:
                yield first, task
                task, first = deque(), first + len(task)
        for ref in chain.from_iterable(batch):
            ref.release()
        task.append(batch)
    if task:
        yield first, task


def _run_task(task: tuple[int, deque[Batch]], work: Job[T]) -> list[T]:
    first, batches = task
    results: list[T] = []
    with Fetcher() as fetch:
        for batch in _fetched(batches, fetch):
            results.append(_call(work, batch, first + len(results)))
            last = batch[-1]  # near the start of a run, a window repeats its first frame
            done = min(last[0].index, centre(last).index - len(last) // 2)
            for ref in chain.from_iterable(batch):
                if ref.index <= done:  # no later window reaches back to it
                    ref.release()
    return results
