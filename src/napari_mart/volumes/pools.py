"""Where slabs run: on threads here, or on a ``dask.distributed`` cluster."""

import concurrent.futures
import contextlib
import copy
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._errors import InputError, warn
from .._memory import available_memory

_BEFORE_PAUSING = 0.7  # of its limit, near which Dask holds a worker back


class Pool(NamedTuple):
    """Some workers."""

    run: Callable[[Callable[..., int], Any, list[Any]], Iterator[int]]
    """Yields ``task(worker, *part, stop)`` for each of the parts, in the order of finishing."""
    room: Callable[[], float]
    """Returns the bytes that each task on a cluster may take, or all that are free here."""


@contextlib.contextmanager
def open_pool(scheduler: str | None, threads: int) -> Iterator[Pool]:
    """Start `threads`, or connect to a `scheduler`. Leaving the block cancels what is left."""
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield Pool(functools.partial(_on_cluster, client), functools.partial(_room_on, client))
        return
    executor, stop = concurrent.futures.ThreadPoolExecutor(threads), threading.Event()

    def on_threads(task: Callable[..., int], worker: Any, parts: list[Any]) -> Iterator[int]:
        futures = [executor.submit(task, worker, *part, stop.is_set) for part in parts]
        return (future.result() for future in concurrent.futures.as_completed(futures))

    try:
        yield Pool(on_threads, available_memory)
    finally:
        stop.set()
        executor.shutdown(cancel_futures=True)


def _room_on(client: Any) -> float:
    workers = client.scheduler_info()["workers"].values()
    rooms = [one["memory_limit"] / one["nthreads"] for one in workers if one["memory_limit"]]
    return float(_BEFORE_PAUSING * min(rooms)) if rooms else available_memory()


def _on_cluster(client: Any, task: Any, worker: Any, parts: list[Any]) -> Iterator[int]:
    import distributed

    if not client.nthreads():
        warn("The cluster has no workers yet. Waiting for some to join.", UserWarning)
    # As the result of a task, unlike scattered data, it outlives the worker that holds it.
    shared = client.submit(copy.copy, worker, pure=False)
    futures = [client.submit(task, shared, *part, bool, pure=False) for part in parts]
    finished: Any = distributed.as_completed
    for future in finished(futures, loop=client.loop):
        try:
            yield future.result()
        except distributed.KilledWorker:  # the slab has no marker, which is reported at the end
            continue
        except concurrent.futures.CancelledError:
            raise InputError(
                "The scheduler dropped the job, or has stopped. Finished slabs are kept: run "
                "the same command again to go on."
            ) from None
        future.release()


def _connect(address: str) -> Any:
    import distributed

    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client: Any = distributed.Client
        return client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
            "`dask scheduler` prints, or leave out --scheduler to use this machine's threads."
        ) from None
