"""What an entry's machine code assumes of the C structs of Python and NumPy, and the check that it holds."""

import ctypes
import sys
from typing import Any

import numpy as np

HEAD = object.__basicsize__
TYPE = HEAD - 8
# Places in PyArrayObject and in NumPy 2's PyArray_Descr, on a 64-bit machine.
DATA, NDIM, SHAPE, STRIDES, BASE, DTYPE, FLAGS = range(HEAD, HEAD + 56, 8)
KIND, BYTE_ORDER, ITEM_SIZE = HEAD + 8, HEAD + 10, HEAD + 24
CONTIGUOUS, ALIGNED = 0x1, 0x100  # of an array's flags
IS_TUPLE = 1 << 26  # of a type's flags
BUFFER_WORDS = 10  # the size of Py_buffer
BUFFER_LENGTH = 16  # a place in it

_get_buffer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p, ctypes.c_int)(
    ("PyObject_GetBuffer", ctypes.pythonapi)
)
_release_buffer = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyBuffer_Release", ctypes.pythonapi))


def _field(value: object, place: int, kind: Any = ctypes.c_int64) -> Any:
    return kind.from_address(id(value) + place).value


def _knows_objects() -> bool:
    is_64_bit = ctypes.sizeof(ctypes.c_void_p) == 8
    marks_tuples = bool(tuple.__flags__ & IS_TUPLE) and not list.__flags__ & IS_TUPLE
    return is_64_bit and marks_tuples and _field((), TYPE) == id(tuple)


def _knows_buffers() -> bool:
    sample = ctypes.create_string_buffer(37)
    untouched = [-1] * (4 * BUFFER_WORDS)
    view = (ctypes.c_int64 * len(untouched))(*untouched)
    _get_buffer(sample, view, 0)
    words = view[:]
    _release_buffer(view)
    fits = words[BUFFER_WORDS:] == untouched[BUFFER_WORDS:]
    return fits and words[0] == ctypes.addressof(sample) and words[BUFFER_LENGTH // 8] == len(sample)


def _knows_array(array: np.ndarray) -> bool:
    flags = CONTIGUOUS * array.flags.c_contiguous | ALIGNED * array.flags.aligned
    plain_fields_hold = (
        _field(array, DATA) == array.ctypes.data
        and _field(array, NDIM, ctypes.c_int) == array.ndim
        and _field(array, BASE) == id(array.base)
        and _field(array, DTYPE) == id(array.dtype)
        and _field(array, FLAGS, ctypes.c_int) & (CONTIGUOUS | ALIGNED) == flags
    )
    if not plain_fields_hold:
        return False  # following the two pointers between those fields could end the process
    axes = ctypes.c_int64 * array.ndim
    shape = tuple(axes.from_address(_field(array, SHAPE)))
    strides = tuple(axes.from_address(_field(array, STRIDES)))
    return shape == array.shape and strides == array.strides


def _knows_dtype(dtype: np.dtype) -> bool:
    return (
        _field(dtype, KIND, ctypes.c_char) == dtype.kind.encode()
        and _field(dtype, BYTE_ORDER, ctypes.c_char) == dtype.byteorder.encode()
        and _field(dtype, ITEM_SIZE) == dtype.itemsize
    )


def require_known_structs() -> None:
    """Read sample objects as an entry would. With a wrong offset, a kernel would read and write the wrong memory."""
    contiguous = np.zeros(30, np.int32).reshape(5, 6)
    unaligned = np.zeros(25, np.uint8)[1:].view(np.float64)
    arrays: tuple[np.ndarray, ...] = (contiguous, contiguous[1:, ::2], unaligned)
    dtypes = map(np.dtype, ("i4", "u1", "f8", ">i2"))
    if _knows_objects() and _knows_buffers() and all(map(_knows_array, arrays)) and all(map(_knows_dtype, dtypes)):
        return
    raise RuntimeError(
        f"pivotcut's machine code does not know how NumPy {np.__version__} on Python {sys.version.split()[0]} lays out "
        "its objects; upgrade pivotcut, or use a 64-bit CPython with a NumPy that it was tested on: "
        "pip install 'numpy>=2,<2.5'"
    )
