"""The most memory that this process has held."""

import contextlib
import re
import sys
from pathlib import Path


def forget_peak_memory() -> None:
    """Measure from now on. This works on Linux alone."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> int:
    """Resident bytes. psutil knows the peak on Windows alone."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    with contextlib.suppress(OSError):
        if match := re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return 1024 * int(match[1])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
