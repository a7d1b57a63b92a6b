"""Running work on batches, in order, on threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from trajtemp.core.errors import TrajtempError
from trajtemp.inputs.trajectory import Fetcher
from trajtemp.pipeline.batches import Batch

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Job(Protocol[T_co]):
    def __call__(self, batch: Batch, number: int) -> T_co: ...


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


def call(work: Job[T], batch: Batch, number: int) -> T:
    with np.errstate(all="ignore"):  # the work looks for what is not finite, and names the frame
        return work(batch, number)


def fetched(batches: Iterable[Batch], fetch: Fetcher) -> Iterator[Batch]:
    for batch in batches:
        for window in batch:
            for ref in window:
                if ref.content is None or ref.partner:
                    fetch(ref)
        yield batch


def on_threads(work: Job[T], batches: Iterable[Batch], fetch: Fetcher, jobs: int) -> Iterator[T]:
    """This thread reads, in the order of the file, and ``jobs`` others parse and sum."""
    calls = (partial(call, work, batch, i) for i, batch in enumerate(fetched(batches, fetch)))
    yield from called(calls, jobs)


def called(calls: Iterable[Callable[[], T]], jobs: int) -> Iterator[T]:
    """Yield what the functions return, in order, calling them on so many threads."""
    if jobs == 1:
        yield from (function() for function in calls)
        return
    with ThreadPoolExecutor(jobs, "trajtemp") as pool:
        yield from in_order(pool.submit, calls, jobs, Future.result)
