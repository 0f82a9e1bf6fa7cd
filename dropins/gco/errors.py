"""The errors that programs written for GCO's wrappers catch. Each is an InputError too."""

from ...formats.errors import InputError


class PyGcoError(InputError):
    """Input that cannot be used."""


class ShapeMismatchError(PyGcoError, AssertionError):
    """An array of the wrong size."""


class DataTypeNotSupportedError(PyGcoError):
    """An array of the wrong type, or a table that is not symmetric."""


class IndexOutOfBoundError(PyGcoError):
    """A node or a label that does not exist."""


class FatalError(PyGcoError, RuntimeError):
    """What would end the process in GCO."""
