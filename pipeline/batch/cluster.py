"""A batch's tasks on a Dask distributed cluster."""

import collections
import concurrent.futures
import contextlib
import queue
import time
import uuid
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any

from ...formats.host.limits import format_bytes
from ...formats.host.progress import note
from ...formats.stored.batch_rows import Row
from ..jobs.dask_cluster import POLL_SECONDS, DaskWorkers, connected
from ..jobs.footprint import Budget
from .listing import BatchTask, Options
from .local import CHECKPOINT_GRACE_SECONDS, GRACE_SECONDS
from .worker import checked_against, error_row, run_task

BACKLOG = 4
_REMEDY = "give each worker a --memory-limit of 1.5 times what 'pivotcut info' states, and 300 MB more"


def _run_on_worker(work: Callable[[], tuple[BatchTask, Options]], stop_name: str, largest_limit: int) -> Row | Budget:
    """The task's row; or the budget, if the task's estimate exceeds it.

    A task whose client has gone is cancelled, which Dask leaves to the task to notice.
    """
    from distributed import Event, get_worker

    (task, options), worker = work(), get_worker()
    if own_limit := worker.memory_manager.memory_limit:
        budget = Budget(max(own_limit, largest_limit), "a Dask worker's limit", _REMEDY)
        if task.memory > budget.size:
            return budget
        options = replace(options, budget=budget)
    state = worker.state.tasks.get(worker.get_current_task())
    checked_at, stopped = time.monotonic(), False

    def stop() -> bool:
        nonlocal checked_at, stopped
        if not stopped and time.monotonic() > checked_at + POLL_SECONDS:
            checked_at, stopped = (
                time.monotonic(),
                getattr(state, "state", "") == "cancelled" or Event(stop_name).is_set(),
            )
        return stopped

    return run_task(task, replace(options, cores=options.threads or 1), stop)


class _Run:
    """Keeps few tasks in flight, so that a worker's death can be blamed on few, but enough for a cluster to grow by."""

    def __init__(self, client: Any, tasks: list[BatchTask], options: Options) -> None:
        self.client = client
        self.options = options
        self.name = f"pivotcut-{uuid.uuid4().hex}"
        self.waiting, self.suspects = collections.deque(tasks), collections.deque[BatchTask]()
        self.running: dict[Any, BatchTask] = {}
        self.done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.workers = DaskWorkers(client, "instances", _REMEDY)
        self.alone = False
        self.cancelled = set[str]()

    def _lacking_memory(self, task: BatchTask, what: str) -> Row:
        if self.workers.limit:
            what += f", with a limit of {format_bytes(self.workers.limit)}; {_REMEDY}"
        return error_row(task, self.options, f"{task.name}: {what}")

    def _weighed_again(self, task: BatchTask, budget: Budget) -> Row | None:
        """A header often overstates what its instance needs. If this one has, the task is sent again."""
        task = checked_against(budget, task, self.options)
        if task.error:
            return error_row(task, self.options, task.error)
        self.waiting.appendleft(task)
        return None

    def given_up(self) -> list[Row]:
        """The rows of all that is left, once the workers have stalled."""
        tasks = [*self.running.values(), *self.waiting, *self.suspects] if self.workers.stalled else []
        for held in (self.running, self.waiting, self.suspects) if tasks else ():
            held.clear()
        return [self._lacking_memory(task, "every Dask worker stays paused for lack of memory") for task in tasks]

    def submit_what_fits(self) -> None:
        self.workers.poll()
        if not self.waiting and not self.running and self.suspects:
            self.alone = True
            self.waiting.append(self.suspects.popleft())
        while self.waiting and len(self.running) < 2 * self.workers.threads + BACKLOG:
            task = self.waiting.popleft()
            # Wrapped, so that Dask does not look inside the task for keys and collections of its own.
            work = partial(tuple, (task, self.options))
            key = f"pivotcut-{uuid.uuid4().hex}"
            placing = self.workers.placing_for(task.memory)
            future = self.client.submit(_run_on_worker, work, self.name, self.workers.limit, key=key, **placing)
            self.running[future] = task
            future.add_done_callback(self.done.put)

    def next_row(self) -> Row | None:
        from distributed import KilledWorker

        try:
            future = self.done.get(timeout=0.1)
        except queue.Empty:
            return None
        task = self.running.pop(future)
        try:
            reply = future.result()
            return self._weighed_again(task, reply) if isinstance(reply, Budget) else reply
        except KilledWorker:
            if not self.alone:  # it may only have shared its workers with the task that killed them
                self.suspects.append(task)
                return None
            return self._lacking_memory(task, "each worker that ran it died or was restarted, perhaps for its memory")
        except concurrent.futures.CancelledError:
            if task.key in self.cancelled:
                return error_row(
                    task, self.options, f"{task.name}: the cluster cancelled it twice; run the batch again"
                )
            if self.client.status == "running":
                note(f"{task.name}: the cluster cancelled it, as it does when workers are restarted; it is sent again")
            self.cancelled.add(task.key)
            self.waiting.appendleft(task)
            return None
        except Exception as error:
            return error_row(
                task, self.options, f"{task.name}: the worker failed: {error!r}; is pivotcut installed there?"
            )
        finally:
            future.release()


def run_on_cluster(
    tasks: list[BatchTask], options: Options, address: str, stop: Callable[[], bool]
) -> Generator[Row, None, None]:
    with connected(address, "the rows so far are kept, so run the batch again", ValueError) as client:
        from distributed import Event

        run = _Run(client, tasks, options)
        try:
            while (run.waiting or run.running or run.suspects) and not stop():
                run.submit_what_fits()
                if row := run.next_row():
                    yield row
                yield from run.given_up()
            with contextlib.suppress(OSError):  # a worker may have restarted and done all since the last look
                run.workers.look()
        finally:
            if run.running:
                with contextlib.suppress(OSError):
                    Event(run.name, client).set()
        deadline = (
            time.monotonic() + POLL_SECONDS + (CHECKPOINT_GRACE_SECONDS if options.checkpoints else GRACE_SECONDS)
        )
        while run.running and run.workers.known and time.monotonic() < deadline:
            if row := run.next_row():
                yield row
