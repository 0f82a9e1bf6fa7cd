"""The check of what entries assume about the structs of Python and NumPy."""

import platform
import sys

import numpy as np
import pytest
from commands import run

from pivotcut.kernels.compiler import structs

PLACES = ["TYPE", "DATA", "NDIM", "BASE", "DTYPE", "FLAGS", "KIND", "BYTE_ORDER", "ITEM_SIZE", "BUFFER_LENGTH"]
MISTAKES = [(name, getattr(structs, name) - 8) for name in PLACES]
MISTAKES += [("SHAPE", structs.STRIDES), ("STRIDES", structs.SHAPE), ("BUFFER_WORDS", structs.BUFFER_WORDS - 1)]
MISTAKES += [("CONTIGUOUS", 0x2), ("ALIGNED", 0x400), ("IS_TUPLE", 1 << 25)]


@pytest.mark.parametrize(("name", "wrong"), MISTAKES)
def test_each_wrong_assumption_is_refused_with_the_versions_and_a_remedy(monkeypatch, name, wrong):
    structs.require_known_structs()
    monkeypatch.setattr(structs, name, wrong)
    with pytest.raises(RuntimeError, match="pip install") as refusal:
        structs.require_known_structs()
    assert f"NumPy {np.__version__} on Python {platform.python_version()}" in str(refusal.value)


def test_the_check_comes_before_any_kernel_and_needs_no_numba():
    program = """
import sys, numpy as np
from pivotcut.kernels import spans
from pivotcut.kernels.compiler import structs
structs.DTYPE += 8
try:
    spans.integer_span(np.arange(3))
except RuntimeError as error:
    print("numba" in sys.modules, error)
"""
    assert run(program, command=[sys.executable, "-P", "-c"]).out.startswith("False pivotcut's machine code")
