"""All that a kernel's code depends on in its arguments."""

import ctypes
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .jit import Fixed, dtype_of


class Form(NamedTuple):
    """Compiled code passes a value as 64-bit words:

    int, float   the number
    fixed        none; `detail` is the value
    record       its address; `detail` is the dtype
    array        its address, its shape, and unless it is contiguous its strides; `detail` is (dtype, ndim, contiguous)
    column       its address, size and kind
    tuple        those of its parts; `detail` is the class

    A call has two more, which its tags settle when it is made: "any array" and "any fixed".
    """

    name: str
    detail: Any = None
    parts: tuple["Form", ...] = ()


INT, FLOAT, COLUMN, ANY_ARRAY, ANY_FIXED = map(Form, ("int", "float", "column", "any array", "any fixed"))


def form_of(value: Any, for_driver: bool) -> Form:
    if isinstance(value, np.ndarray):
        if for_driver and not value.dtype.names:
            return COLUMN
        return Form("array", (value.dtype, value.ndim, value.flags.c_contiguous))
    if isinstance(value, tuple):
        return Form("tuple", type(value), tuple(form_of(part, for_driver) for part in value))
    if isinstance(value, ctypes.Structure):
        return Form("record", np.dtype(type(value)))
    if isinstance(value, Fixed):
        return Form("fixed", int(value))
    if isinstance(value, int | np.integer | float):
        return FLOAT if isinstance(value, float) else INT
    raise TypeError(f"no kernel can take {value!r}")


def settled(form: Form, tags: Iterator[int]) -> Form:
    if form == ANY_ARRAY:
        return Form("array", (dtype_of(next(tags)), 1, True))
    if form == ANY_FIXED:
        return Form("fixed", next(tags))
    return form._replace(parts=tuple(settled(part, tags) for part in form.parts))


def spelled(form: Form) -> str:
    """Text that differs wherever the code for two forms would."""
    if form.name == "tuple":
        return f"{form.detail.__name__}({','.join(map(spelled, form.parts))})"
    if form.name in ("array", "record"):
        dtype, *rest = form.detail if form.name == "array" else (form.detail,)
        return f"{dtype.str}{dtype.names or ''}{rest}"
    return f"{form.name}{'' if form.detail is None else form.detail}"
