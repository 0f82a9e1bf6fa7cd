"""A batch's tasks on worker processes of this machine.

Each worker is a child with one task at a time, so a death is traced to its task and costs nothing else. It ends
when its input closes, so none outlives the batch, however that ends.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator
from typing import Any, BinaryIO

from ...formats.host.libraries import guard_imports
from ...formats.stored.batch_rows import Row
from .listing import BatchTask, Options
from .worker import error_row, run_task

STOP = "stop"
READY = b"pivotcut worker ready\n"  # the batch skips all before it, which a start-up hook may have printed
GRACE_SECONDS, CHECKPOINT_GRACE_SECONDS = 2, 300  # for a stopped worker to report, or to save first
# A process group of its own keeps Ctrl-C from a worker: the batch decides how it stops.
if sys.platform == "win32":
    _OWN_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_GROUP: dict[str, Any] = {"start_new_session": True}


def _private_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Standard input and output, moved out of the libraries' reach.

    A library may print. And on Windows, loading one hangs while another thread waits for standard input.
    """
    nowhere = os.open(os.devnull, os.O_RDWR)
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(nowhere, 0)
    os.dup2(2 if sys.stderr else nowhere, 1)
    return pipes


def serve() -> None:
    """A worker's life: pickled tasks come on standard input, and rows leave on standard output."""
    messages, replies = _private_pipes()
    guard_imports()
    replies.write(READY)
    tasks: queue.SimpleQueue[tuple[BatchTask, Options]] = queue.SimpleQueue()
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *details: stop.set())
    if sys.platform == "win32":  # Ctrl-Break reaches every process of a console
        signal.signal(signal.SIGBREAK, lambda *details: stop.set())

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                message = pickle.load(messages)
                if message == STOP:
                    stop.set()
                else:
                    stop.clear()
                    tasks.put(message)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            pickle.dump(run_task(*tasks.get(), stop.is_set), replies)
            replies.flush()
    os._exit(0)


class _Worker:
    def __init__(self, replies: "queue.SimpleQueue[tuple[_Worker, Row | None]]") -> None:
        self.task: BatchTask | None = None
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path))),
            "OPENBLAS_NUM_THREADS": "1",
        }
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, **_OWN_GROUP
        )
        threading.Thread(target=self._relay, args=(replies,), daemon=True).start()

    def _relay(self, replies: "queue.SimpleQueue[tuple[_Worker, Row | None]]") -> None:
        assert self.process.stdout
        with self.process.stdout as output, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while (line := output.readline()) and not line.endswith(READY):
                pass
            while True:
                replies.put((self, pickle.load(output)))
        replies.put((self, None))

    def send(self, message: Any) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError):  # a death is reported by `_relay`
            pickle.dump(message, self.process.stdin)
            self.process.stdin.flush()

    def end(self) -> int:
        assert self.process.stdin
        self.process.kill()
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        return self.process.wait()


def _obituary(task: BatchTask, code: int) -> str:
    if code == -9:
        return (
            f"{task.name}: the worker was killed, perhaps for lack of memory; run the batch again, with fewer --workers"
        )
    return f"{task.name}: the worker died with the exit code {code}; run the batch again"


def run_locally(
    tasks: list[BatchTask], options: Options, workers: int, memory: int, stop: Callable[[], bool]
) -> Generator[Row, None, None]:
    """Rows as they come. A task starts when it fits beside those that run, or when it would run alone."""
    waiting, pool = list(tasks), list[_Worker]()
    replies: queue.SimpleQueue[tuple[_Worker, Row | None]] = queue.SimpleQueue()
    deadline = None

    def start_what_fits() -> None:
        while len(running := [worker.task for worker in pool if worker.task]) < workers:
            free = memory - sum(task.memory for task in running)
            place = next((place for place, task in enumerate(waiting) if task.memory <= free or not running), None)
            if place is None:
                return
            if len(running) == len(pool):
                pool.append(_Worker(replies))
            worker = next(worker for worker in pool if worker.task is None)
            worker.task = waiting.pop(place)
            worker.send((worker.task, options))

    try:
        start_what_fits()
        while any(worker.task for worker in pool) and (deadline is None or time.monotonic() < deadline):
            if deadline is None and stop():
                deadline = time.monotonic() + (CHECKPOINT_GRACE_SECONDS if options.checkpoints else GRACE_SECONDS)
                waiting.clear()
                for worker in pool:
                    worker.send(STOP)
            try:
                worker, row = replies.get(timeout=0.1)
            except queue.Empty:
                continue
            task, worker.task = worker.task, None
            if row is None:
                pool.remove(worker)
                code = worker.end()
                row = error_row(task, options, _obituary(task, code)) if task else None
            if not stop():
                start_what_fits()
            if row:
                yield row
    finally:
        for worker in pool:
            worker.end()
