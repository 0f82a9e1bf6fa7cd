"""Numba over flat arrays. No I/O, and no import from the other folders."""

from .compiler import stamps  # noqa: F401, which has to see the files before any kernel is imported
