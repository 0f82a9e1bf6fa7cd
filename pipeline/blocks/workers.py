"""Where tasks run: on threads of this process, or on a Dask cluster."""

import concurrent.futures
import contextlib
import operator
import queue
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from ...formats.errors import InputError, warn
from ...formats.host.cores import limited_cores, usable_cores
from ...formats.host.limits import available_memory, format_bytes
from ...formats.host.progress import reporting
from ..jobs.dask_cluster import POLL_SECONDS, DaskWorkers, connected
from .plan import budget_for, memory_for_blocks

K = TypeVar("K")
Task = Callable[[], Any]
FREE_SHARE = 0.8  # of this machine's free memory
LIMIT_SHARE = 0.6  # of a Dask worker's limit. Dask pauses a worker at 80%.
RETRIES = 2
_REMEDY = "lower --memory, or give each worker a higher --memory-limit"


class Workers(ABC):
    is_remote: bool
    block_memory: int  # the most that one task may take
    sharing = 1  # how many threads have to share that, if all are to work

    @abstractmethod
    def budget_for(self, block_memory: int) -> int:
        """The `memory`, in bytes, that would let one task take so much."""

    @abstractmethod
    def _width(self, memory: int) -> int:
        """How many tasks of that size may be under way."""

    @abstractmethod
    def _submit(self, task: Task, at_once: int) -> Any:
        """Returns a future."""

    def _result(self, future: Any) -> Any:
        return future.result()

    def results(self, tasks: Iterator[tuple[K, Task]], count: int, memory: int) -> Iterator[tuple[K, Any]]:
        """Each task's key and result, as they end. A task is taken from the iterator only when it can start."""
        running: dict[Any, K] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while True:
            width = self._width(memory)
            while len(running) < width and (entry := next(tasks, None)):
                future = self._submit(entry[1], min(width, count))
                running[future] = entry[0]
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            yield running.pop(future), self._result(future)


class _Threads(Workers):
    is_remote = False

    def __init__(self, budget: int | None, threads: int | None) -> None:
        free = available_memory()
        if budget is not None and budget > free:
            warn(f"memory is {format_bytes(budget)}, but only {format_bytes(free)} is free; the run keeps within that")
        budget = int(FREE_SHARE * free) if budget is None or budget > free else budget
        self.threads = min(threads or usable_cores(), usable_cores())
        self.block_memory = memory_for_blocks(budget)
        self.sharing = self.threads
        self.pool = concurrent.futures.ThreadPoolExecutor(self.threads, "pivotcut-block")
        self.is_closing = threading.Event()

    def budget_for(self, block_memory: int) -> int:
        return budget_for(block_memory)

    def _width(self, memory: int) -> int:
        return max(1, min(self.threads, self.block_memory // max(1, memory)))

    def _give_up_if_closing(self, *step: object) -> None:
        if self.is_closing.is_set():
            raise concurrent.futures.CancelledError

    def _run(self, task: Task, cores: int) -> Any:
        with limited_cores(cores), reporting(self._give_up_if_closing):
            return task()

    def _submit(self, task: Task, at_once: int) -> Any:
        return self.pool.submit(self._run, task, self.threads // at_once)

    def close(self) -> None:
        self.is_closing.set()
        self.pool.shutdown()


def _run_on_worker(task: Task, cores: int) -> Any:
    """Bad input is returned, since Dask would try it again."""
    try:
        with limited_cores(cores):
            return task()
    except InputError as error:
        return error


class _Cluster(Workers):
    """Each thread of a worker has an equal share of its memory."""

    is_remote = True

    def __init__(self, client: Any, budget: int | None, threads: int | None) -> None:
        self.client = client
        self.cores = threads or 1
        self.workers = DaskWorkers(client, "blocks", _REMEDY)
        self._poll()
        while not self.workers.known:
            time.sleep(POLL_SECONDS / 10)
            self._poll()
        known = self.workers.known.values()
        limit = min(worker["memory_limit"] or available_memory() for worker in known)
        self.worker_threads = max(worker["nthreads"] for worker in known)
        self.block_memory = memory_for_blocks(budget or int(LIMIT_SHARE * limit)) // self.worker_threads

    def _poll(self) -> None:
        self.workers.poll()
        if self.workers.stalled:
            raise InputError(f"every Dask worker stays paused for lack of memory; {_REMEDY}")

    def budget_for(self, block_memory: int) -> int:
        return budget_for(block_memory * self.worker_threads)

    def _width(self, memory: int) -> int:
        """Each thread has a task waiting, and an adaptive cluster sees a reason to grow."""
        self._poll()
        return 2 * self.workers.threads + 1

    def _submit(self, task: Task, at_once: int) -> Any:
        # In a `partial`, Dask does not look inside the task for keys and collections of its own.
        work = partial(_run_on_worker, task, self.cores)
        return self.client.submit(operator.call, work, key=f"pivotcut-block-{uuid.uuid4().hex}", retries=RETRIES)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            result = future.result()
        except KilledWorker:
            raise InputError(f"each Dask worker that ran a block died, perhaps for its memory; {_REMEDY}") from None
        except concurrent.futures.CancelledError as error:
            raise ConnectionError(error) from None
        except Exception as error:
            raise InputError(
                f"a Dask worker failed: {error!r}; is this version of pivotcut installed there?"
            ) from error
        finally:
            future.release()
        if isinstance(result, InputError):
            raise result
        return result


@contextlib.contextmanager
def workers_for(scheduler: str | None, budget: int | None, threads: int | None) -> Iterator[Workers]:
    if scheduler is None:
        with contextlib.closing(_Threads(budget, threads)) as local:
            yield local
    else:
        with connected(scheduler, "what is decided is kept, so run it again") as client:
            yield _Cluster(client, budget, threads)
