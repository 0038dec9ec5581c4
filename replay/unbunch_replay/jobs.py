"""Work on routes, which share nothing, over several cores."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from threading import Thread
from typing import Any, TypeVar

from unbunch.errors import InputError

Result = TypeVar("Result")


def by_route(
    work: Callable[[str], Result], sizes: Mapping[str, int], jobs: int, advance: Callable[[int], object]
) -> Iterator[tuple[str, Result]]:
    """Each route with `work` of it, in the order of `sizes`. `work` and its results must pickle."""
    if min(jobs, len(sizes)) <= 1:
        for route_id, size in sizes.items():
            yield route_id, work(route_id)
            advance(size)
        return
    # A forked worker shares the events and the imported libraries, and so starts at once.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs, len(sizes)), context, _adopt, (work,))
    try:
        started = {route_id: pool.submit(_run_adopted, route_id) for route_id in sizes}
        for route_id, size in sizes.items():
            yield route_id, started.pop(route_id).result()
            advance(size)
    except BrokenExecutor:
        raise InputError("a job was killed, perhaps for want of memory. Try fewer --jobs.") from None
    except BaseException:
        # Nobody wants the routes that are under way, and one of them can take minutes.
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def largest_first(sizes: Mapping[str, int]) -> dict[str, int]:
    """The order in which the jobs end most nearly together."""
    return dict(sorted(sizes.items(), key=lambda pair: -pair[1]))


@contextmanager
def fewer_collections() -> Iterator[None]:
    """The events and the libraries are there for good, so the garbage collector need not walk them."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(20_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


_work: Callable[[str], Any]


def _adopt(work: Callable[[str], Any]) -> None:
    global _work
    _work = work
    # Ctrl-C reaches every process. A worker has nothing to tidy, so it needs no traceback.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.SIG_DFL)
    Thread(target=_end_with_parent, daemon=True).start()


def _run_adopted(route_id: str) -> Any:
    return _work(route_id)


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever on a command that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
