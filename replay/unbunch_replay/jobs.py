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

Key = TypeVar("Key")
Result = TypeVar("Result")


def by_route(
    work: Callable[[Key], Result], sizes: Mapping[Key, int], jobs: int, advance: Callable[[int], object]
) -> Iterator[tuple[Key, Result]]:
    """Each route's key with `work` of it, in the order of `sizes`. `work` and its results must pickle."""
    if min(jobs, len(sizes)) <= 1:
        for key, size in sizes.items():
            yield key, work(key)
            advance(size)
        return
    # A forked worker shares the events and the imported libraries, and so starts at once. joblib's
    # workers import them again and are sent the events with each task, which measured slower.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs, len(sizes)), context, _adopt, (work,))
    try:
        started = {key: pool.submit(_run_adopted, key) for key in sizes}
        for key, size in sizes.items():
            yield key, started.pop(key).result()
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


def cores(jobs: int | None) -> int:
    """As many as were asked for, or else all that this process may run on."""
    return jobs or (len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1)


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


_work: Callable[[Any], Any]


def _adopt(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    # Ctrl-C reaches every process. A worker has nothing to tidy, so it needs no traceback.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.SIG_DFL)
    Thread(target=_end_with_parent, daemon=True).start()


def _run_adopted(key: Any) -> Any:
    return _work(key)


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever on a command that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
