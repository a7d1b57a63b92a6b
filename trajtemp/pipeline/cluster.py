"""Running work on batches, in order, on the workers of a Dask cluster.

A worker that lists the frames of a text file has had to read them. It keeps them for a while, and
is given the task that measures them, so that the file is read once.
"""

import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from itertools import chain, cycle
from typing import Any, TypeVar

from trajtemp.core.errors import InputError, TrajtempError, missing_library
from trajtemp.core.provenance import Warn
from trajtemp.formats.base import FrameRef, Scan, TruncatedFrame
from trajtemp.formats.libraries import quietly
from trajtemp.inputs.trajectory import Fetcher
from trajtemp.options.common import WORKER_WAIT, InputOptions
from trajtemp.pipeline.batches import Batch, Job, call, centre, in_order

T = TypeVar("T")

BATCHES_PER_TASK = 16
_KEPT_BYTES = 2**28  # in one worker
_CONNECT_SECONDS = 10  # that a scheduler has to answer in


class _Kept:
    """The text of frames, by run, file and offset. When it is full, the oldest is let go."""

    def __init__(self) -> None:
        self._texts: dict[tuple[str, str, int], memoryview] = {}
        self._bytes = 0
        self._lock = threading.Lock()

    def add(self, key: tuple[str, str, int], text: memoryview) -> None:
        self.take(key)
        with self._lock:
            self._texts[key] = text
            self._bytes += len(text)
            while self._bytes > _KEPT_BYTES:
                self._bytes -= len(self._texts.pop(next(iter(self._texts))))

    def take(self, key: tuple[str, str, int]) -> memoryview | None:
        with self._lock:
            text = self._texts.pop(key, None)
            self._bytes -= len(text or b"")
            return text

    def forget(self, run: str) -> None:
        with self._lock:
            for key in [key for key in self._texts if key[0] == run]:
                self._bytes -= len(self._texts.pop(key))


_KEPT = _Kept()


class Cluster:
    """Workers that share the file system. They read for themselves, and send back only sums."""

    def __init__(self, options: InputOptions, stack: ExitStack, warn: Warn) -> None:
        self._warn = warn
        self._options = options
        self._stack = stack
        self._had_workers = False
        self._run = uuid.uuid4().hex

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
                client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
                return self._stack.enter_context(client)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address}. "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from error

    def scan(self, scans: Iterable[Scan]) -> Iterator[list[FrameRef | TruncatedFrame]]:
        """Give the workers the scans in turn, so that each then has its share to measure."""
        client = self._client
        self._stack.callback(self._forget)
        workers = [name for name, count in client.nthreads().items() for _ in range(count)]
        return self._map(partial(_listed, run=self._run), zip(scans, cycle(workers or [None])))

    def _forget(self) -> None:
        from distributed import fire_and_forget

        with suppress(Exception):  # a cluster that has failed keeps nothing either
            for worker in self._client.nthreads():
                fire_and_forget(self._submit(_forget, (self._run, worker)))

    def _submit(
        self, function: Callable[..., T], task: tuple[Any, str | None], shared: Iterable[Any] = ()
    ) -> Any:
        """Take an item, and the worker that should have it if that is alive and not behind."""
        item, worker = task
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        # Items go inside a partial, so that Dask does not walk through them.
        return self._client.submit(partial(function, item), *shared, pure=False, **place)

    def _map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, str | None]], *shared: Any
    ) -> Iterator[T]:
        ahead = 2 * self._threads() or 64  # more would outgrow what the workers keep
        submit = partial(self._submit, function, shared=shared)
        try:
            yield from in_order(submit, tasks, ahead, self._result)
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
        tasks = ((task, centre(task[1][-1][-1]).holder) for task in _tasks(batches))
        for results in self._map(partial(_run_task, run=self._run), tasks, shared):
            yield from results


def _same(value: T) -> T:
    return value


def _listed(scan: Scan, run: str) -> list[FrameRef | TruncatedFrame]:
    """Scan on a worker, and send back where the frames are without their content."""
    from distributed import get_worker

    items, address = [], get_worker().address
    for item in scan():
        if isinstance(item, FrameRef):
            if isinstance(item.content, memoryview) and not item.file.sequential:
                _KEPT.add((run, item.file.path, item.place.offset), item.content)
                item.holder = address
            item.content = None
        items.append(item)
    return items


def _forget(run: str) -> None:
    _KEPT.forget(run)  # the worker's own, which a bound method would not reach


def _tasks(batches: Iterable[Batch]) -> Iterator[tuple[int, deque[Batch]]]:
    """Gather batches. A compressed file can only be read from its start, so it is one task."""
    task: deque[Batch] = deque()
    first = 0  # the number of the task's first batch
    for batch in batches:
        ref = centre(batch[-1])
        if task:
            last = centre(task[-1][-1])
            is_full = len(task) >= BATCHES_PER_TASK
            if last.file.sequential:
                is_full = last.file.path != ref.file.path
            elif len(batch[0]) == 1:  # where frames need neighbours, short tasks would overlap much
                is_full |= last.holder != ref.holder
            if is_full:
                yield first, task
                task, first = deque(), first + len(task)
        for ref in chain.from_iterable(batch):
            ref.release()
        task.append(batch)
    if task:
        yield first, task


def _run_task(task: tuple[int, deque[Batch]], work: Job[T], run: str) -> list[T]:
    first, batches = task
    results: list[T] = []
    with Fetcher(helpers=0) as fetch:
        for batch in batches:
            for ref in chain.from_iterable(batch):
                if ref.holder and ref.content is None:
                    ref.content = _KEPT.take((run, ref.file.path, ref.place.offset))
                fetch(ref)
            results.append(call(work, batch, first + len(results)))
            last = batch[-1]  # near the start of a run, a window repeats its first frame
            done = min(last[0].index, centre(last).index - len(last) // 2)
            for ref in chain.from_iterable(batch):
                if ref.index <= done:  # no later window reaches back to it
                    ref.release()
    return results
