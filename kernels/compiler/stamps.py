"""The state of the kernels' source files when the first of them was imported.

Python compiles what it has imported, while a cache key is made from the files later on. The two agree only for a file
that has not changed in between. Its time and size tell that, at far less cost than reading every file at start-up.
"""

import os

KERNELS = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
Stamp = tuple[int, int]


def _stamp_of(path: str) -> Stamp | None:
    """None for a file that is missing, or lies inside a zip file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _all_stamps() -> dict[str, Stamp | None]:
    stamps = {}
    for folder, subfolders, names in os.walk(KERNELS):
        subfolders[:] = [name for name in subfolders if name not in ("__pycache__", "prebuilt")]
        for name in names:
            path = os.path.join(folder, name)
            stamps[path] = _stamp_of(path)
    return stamps


_AT_IMPORT = _all_stamps()


def has_changed(path: str) -> bool:
    return _stamp_of(path) != _AT_IMPORT.get(path)
