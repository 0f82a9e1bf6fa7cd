"""The blocks of memory that workspaces carve up. The last one that fell out of use serves the next cut of its size.

Fresh pages cost 0.4 to 2 ms a megabyte on a virtual machine, which is as much as a cut that fills them takes.
"""

import weakref
from collections import deque

import numpy as np

CACHE_LINE = 64
MAX_SPARE_BYTES = 1 << 26  # as much as glibc's allocator holds back at most

_spare: deque[np.ndarray] = deque(maxlen=1)


def _block_for(size: int) -> np.ndarray:
    try:
        if size <= (block := _spare.pop()).size <= 2 * size:
            return block
        del block
    except IndexError:
        pass
    return np.empty(size, np.uint8)


def aligned_bytes(size: int, recycled: bool) -> np.ndarray:
    """At least so many, from the start of a cache line. A block is `recycled` once no view of it is left."""
    block = _block_for(size + CACHE_LINE) if recycled else np.empty(size + CACHE_LINE, np.uint8)
    # Through a memoryview, so that each later view keeps this array alive, and not just the block.
    memory = np.frombuffer(block.data, np.uint8, offset=-block.ctypes.data % CACHE_LINE)
    if recycled and block.size <= MAX_SPARE_BYTES:
        weakref.finalize(memory, _spare.append, block).atexit = False
    return memory
