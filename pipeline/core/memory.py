"""The blocks of memory that workspaces carve up. The last one that fell out of use serves the next cut.

Fresh pages cost 0.4 to 2 ms a megabyte on a virtual machine, which is as much as a cut that fills them takes.
"""

import weakref
from collections import deque

import numpy as np

CACHE_LINE = 64
SMALL_BYTES = 1 << 18  # a block up to this size may serve any cut
BYTES_PER_ITEM = 64  # more than a node or an edge needs; a larger block would be wasted on a cut that keeps it
MAX_SPARE_BYTES = 1 << 26  # as much as glibc's allocator holds back at most
NO_MEMORY = np.empty(0, np.uint8)


class Lease(weakref.ref[np.ndarray]):
    """Makes a block the spare one once the last view of it has gone, unless the lease itself has gone before.

    Its callback is a built-in, since Python would swallow a Ctrl-C that came during one of ours.
    """

    __slots__ = ("block",)
    block: memoryview


_spare: deque[Lease] = deque(maxlen=1)
_keep_spare = _spare.append


def _leased(block: memoryview) -> tuple[np.ndarray, Lease]:
    memory = np.asarray(block)  # its base is no array, so each later view keeps this very array alive
    lease = Lease(memory, _keep_spare)
    lease.block = block
    return memory, lease


def spare_memory(items: int) -> tuple[np.ndarray, Lease | None]:
    """Take the spare block. If it is far too large for so many nodes and edges, it is freed instead."""
    try:
        block = _spare.pop().block
    except IndexError:
        return NO_MEMORY, None
    return _leased(block) if len(block) <= SMALL_BYTES + BYTES_PER_ITEM * items else (NO_MEMORY, None)


def new_memory(size: int) -> tuple[np.ndarray, Lease | None]:
    """At least so many bytes, from the start of a cache line."""
    fresh = np.empty(size + CACHE_LINE, np.uint8)
    aligned = fresh[-fresh.ctypes.data % CACHE_LINE :]
    return _leased(aligned.data) if size <= MAX_SPARE_BYTES else (aligned, None)
