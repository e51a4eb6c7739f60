"""Sharing work between threads. Kernels and FFTs release the interpreter's lock, so threads suffice."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_limit: ContextVar[int | None] = ContextVar("thread limit", default=None)
# By their number of threads. Starting a pool takes as long as a step of an iteration does.
_idle_pools: ContextVar[dict[int, list[ThreadPoolExecutor]]] = ContextVar("idle pools")


def available() -> int:
    """The threads that the caller may use: one inside `in_parallel`, so that nested work does not multiply them."""
    return _limit.get() or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


@contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Inside the block, threads are also kept from one `in_parallel` to the next."""
    limit, pools = _limit.set(threads or _limit.get()), _idle_pools.set({})
    try:
        yield
    finally:
        _limit.reset(limit)
        _idle_pools.reset(pools)


def in_parallel(function: Callable[[T], R], items: Iterable[T], count: int) -> Iterator[R]:
    """`map` over `count` items, in order. Only a few are in hand at once, so memory does not grow with their number."""
    threads = min(available(), count)
    if threads <= 1:
        yield from map(function, items)
        return
    idle, share = _idle_pools.get({}).setdefault(threads, []), max(available() // threads, 1)
    try:
        pool = idle.pop()
    except IndexError:
        pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            context = copy_context()  # so that notes and warnings reach the caller's listener
            context.run(_limit.set, share)
            waiting.append(pool.submit(context.run, function, item))
            if len(waiting) > threads + 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    idle.append(pool)  # Its threads end when nothing refers to it.
