"""Under `ulimit -v`, a library that cannot map all its parts may end the process. So its import is refused first."""

import os
import re
import sys
from importlib.machinery import PathFinder
from typing import Any

from ..errors import LibraryMemoryError
from .limits import UNLIMITED, format_bytes, free_address_space

WORKING_BYTES = 40_000_000  # what a library allocates as it starts, and in its first calls
COMPILING_BYTES = 300_000_000  # the same for Numba, which is imported only to compile. LLVM aborts if it runs short.
AMPLE_BYTES = 2_000_000_000  # with this much, any library fits


def _code_bytes(package: str) -> int:
    """The size of a package's shared objects, with those that a wheel keeps beside its folder."""
    size = 0
    for top in (package, f"{package}.libs"):
        for folder, _, names in os.walk(top):
            shared = (name for name in names if re.search(r"\.so(\.|$)", name))
            size += sum(os.lstat(os.path.join(folder, name)).st_size for name in shared)
    return size


class _Guard:
    """A finder that finds nothing, and only refuses."""

    def find_spec(self, name: str, parent_path: Any = None, target: Any = None) -> None:
        if parent_path is not None or free_address_space() >= AMPLE_BYTES:  # a submodule counts with its package
            return
        spec = PathFinder.find_spec(name)
        code = sum(map(_code_bytes, spec.submodule_search_locations or ())) if spec else 0
        working = COMPILING_BYTES if name == "numba" else WORKING_BYTES
        if code and (lacking := working - free_address_space(code)) > 0:
            raise LibraryMemoryError(
                f"out of memory: loading {name} needs {format_bytes(lacking)} more than this process may take; "
                "raise the limit that 'ulimit -v' or 'ulimit -d' shows"
            )


def guard_imports() -> None:
    """Check every later import of this process, if `ulimit` limits its memory."""
    if free_address_space() < UNLIMITED:
        # Arrow's own allocator reserves all the address space that it can get, and leaves its threads no stack.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        sys.meta_path.insert(0, _Guard())
