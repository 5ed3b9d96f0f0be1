"""Where slabs run: on threads here, or on a ``dask.distributed`` cluster."""

import concurrent.futures
import contextlib
import copy
import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from .._errors import InputError, warn
from .slabs import Slab, Worker

Task = Callable[[Worker, Slab, Callable[[], bool]], int]


class Pool(Protocol):
    """Something that runs tasks."""

    def run(self, task: Task, worker: Worker, slabs: Sequence[Slab]) -> Iterator[int]:
        """Yield what `task` returns for each slab, in the order in which they finish."""


@contextlib.contextmanager
def open_pool(scheduler: str | None, threads: int) -> Iterator[Pool]:
    """Start `threads`, or connect to a `scheduler`. Leaving the block cancels what is left."""
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield _Cluster(client)
        return
    pool = _Threads(concurrent.futures.ThreadPoolExecutor(threads), threading.Event())
    try:
        yield pool
    finally:
        pool.stop.set()
        pool.executor.shutdown(cancel_futures=True)


@dataclasses.dataclass(frozen=True)
class _Threads:
    executor: concurrent.futures.Executor
    stop: threading.Event  # so that Ctrl-C does not wait for a slab

    def run(self, task: Task, worker: Worker, slabs: Sequence[Slab]) -> Iterator[int]:
        futures = [self.executor.submit(task, worker, slab, self.stop.is_set) for slab in slabs]
        return (future.result() for future in concurrent.futures.as_completed(futures))


@dataclasses.dataclass(frozen=True)
class _Cluster:
    client: Any

    def run(self, task: Task, worker: Worker, slabs: Sequence[Slab]) -> Iterator[int]:
        import distributed

        if not slabs:
            return
        if not self.client.nthreads():
            warn("The cluster has no workers yet. Waiting for some to join.", UserWarning)
        # As the result of a task, unlike scattered data, it outlives the worker that holds it.
        shared = self.client.submit(copy.copy, worker, pure=False)
        futures = [self.client.submit(task, shared, slab, bool, pure=False) for slab in slabs]
        finished: Any = distributed.as_completed
        for future in finished(futures, loop=self.client.loop):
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
