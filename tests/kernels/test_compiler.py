"""Kernels as stored machine code."""

import math
import os
import re
import shutil
import sys
import threading

import llvmlite.binding as llvm
import numpy as np
import pytest
from commands import run

from pivotcut.kernels import collect, scan, spans
from pivotcut.kernels.compiler import cache, forms, jit, loader, translate
from pivotcut.kernels.sources import diffusion

PROGRAM = """
import sys, numpy as np
from pivotcut.kernels import collect, spans
print(spans.integer_span(np.array([3, -2])), spans.float_span(np.array([0.5])), collect.span_of_ids(np.arange(3)))
print("numba" in sys.modules)
"""
ANSWER = "(-2, 3) (0.0, 0.5) (0, 2, True)"
SHORTS = np.zeros(64, np.int16)
VECTOR_KERNELS = {diffusion.even_out_far: (SHORTS, 32, SHORTS, SHORTS), diffusion.even_out_pairs: (SHORTS,) * 3}


def python(program, **environment):
    return run(program, command=[sys.executable, "-P", "-c"], env=os.environ | environment)


def test_a_damaged_or_mixed_up_cache_costs_a_compilation(tmp_path):
    def compiles():
        ran = python(PROGRAM, NUMBA_CACHE_DIR=str(tmp_path))
        assert ran.out.splitlines() == [ANSWER, str("compiling" in ran.err)]
        return "compiling" in ran.err

    assert compiles() and not compiles()
    files = sorted(tmp_path.glob("*/*.kernel"))
    contents = [path.read_bytes() for path in files]
    for path, damaged in zip(files, (contents[1], contents[0], contents[2][:-9] + bytes(9), b""), strict=True):
        path.write_bytes(damaged)
    assert compiles() and not compiles()


def test_a_coverage_run_gets_the_same_answer(tmp_path):
    assert python(PROGRAM, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path)).out.splitlines()[0] == ANSWER


def test_a_bounds_check_reaches_python_through_a_call_between_kernels(tmp_path):
    program = "import numpy as np; from pivotcut.kernels import collect as c; a = np.ones(2, int); "
    ran = python(
        program + "c.add_modest_terminals(a, a, a, a, 2, 9.0)", NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert "IndexError: an index in a kernel" in ran.err


def test_an_entry_takes_only_the_types_and_layouts_that_it_was_made_for():
    kernel, values = spans.integer_span, np.array([3, -2, 9, 1])
    assert kernel(values) == (-2, 9) and type(entry := kernel.latest) is type(len)
    shifted = np.frombuffer(bytearray(b"." + values.tobytes()), int, offset=1)
    for other in (values[::2], *(values.astype(kind) for kind in ("i4", "u8", ">i8")), values[None], shifted, 3, None):
        assert entry(other) is NotImplemented
    assert entry() is entry(values, values) is NotImplemented
    assert kernel(values[::2]) == (0, 9) and kernel(np.frombuffer(values.tobytes(), int)) == (-2, 9)
    with pytest.raises(TypeError, match="aligned"):
        kernel(shifted)


def test_a_driver_is_one_variant_that_finds_a_callee_for_each_type():
    for kind in (np.int64, np.int32, np.int64):
        assert collect.span_of_ids(np.array([[4, 5], [6, 7]], kind)) == (4, 7, True)
    assert len(collect.span_of_ids.entries) == 1 and collect.span_of_ids.latest(np.zeros(2, "M8[s]")) is NotImplemented


def test_a_callee_that_cannot_be_loaded_leaves_a_solver_that_starts_again():
    program = """
import numpy as np, pivotcut
from pivotcut.kernels.compiler import loader
solver, real = pivotcut.Solver(pivotcut.Energy.from_capacities([5, 1], [2, 5], [0], [1], [3], [0])), loader._variant
def failing(kernel, arguments):
    if kernel.__name__ == "pivot":
        raise KeyboardInterrupt
    return real(kernel, arguments)
loader._variant = failing
try:
    solver.run()
except KeyboardInterrupt:
    loader._variant = real
    print(solver._engine.workspace.is_torn, solver.run().energy)
"""
    assert python(program).out == "True 6\n"


def stored_code(kernel, arguments):
    kernel(*arguments)
    return next(cache.stored(loader.key_for(kernel, forms.form_of(arguments, False))))


def test_code_for_another_processor_is_not_run():
    assert loader._load(b"some-future-feature " + stored_code(spans.integer_span, (np.arange(3),))) is None


@pytest.mark.skipif(
    "avx2" not in loader.host_features() or not shutil.which("objdump"), reason="needs AVX2 and objdump"
)
@pytest.mark.parametrize("kernel", VECTOR_KERNELS)
def test_the_stored_diffusion_has_vector_instructions(tmp_path, kernel):
    (tmp_path / "code.o").write_bytes(stored_code(kernel, VECTOR_KERNELS[kernel]).split(b"\n", 2)[2])
    assert re.search(r"vpminsw .*ymm", run("-d", tmp_path / "code.o", command=["objdump"]).out)


@pytest.mark.parametrize(
    ("triple", "processor", "instruction"),
    [
        ("x86_64-linux-gnu", "x86-64", r"\bpminsw"),
        ("aarch64-linux-gnu", "", r"smin\s+v\d+\.8h"),
        ("aarch64-linux-gnu", "neoverse-v1", "smin"),
    ],
)
def test_the_diffusion_compiles_for_other_processors(triple, processor, instruction):
    llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(processor, opt=3, jit=True)
    except RuntimeError:
        pytest.skip(f"this LLVM cannot compile for {triple}")
    arguments = forms.form_of(VECTOR_KERNELS[diffusion.even_out_far], False)
    module = translate.optimized_module(diffusion.even_out_far, arguments, "far", machine)
    assert re.search(instruction, machine.emit_assembly(module))


def test_a_kernel_may_call_the_c_library_of_a_mac_but_not_numbas_runtime():
    def fill(values) -> None:
        for place in range(values.size):
            values[place] = 7  # some versions of LLVM turn this into memset_pattern16

    def scale(values) -> None:
        values[0] = math.ldexp(values[1] / 2, values[2])

    llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
    for_a_mac = forms.form_of((np.zeros(3, np.int32),), False), frozenset(), "arm64-apple-darwin21"
    assert translate.object_code(jit.kernel(fill), *for_a_mac).startswith(b"\nfill_")
    with pytest.raises(NotImplementedError, match="numba_ldexp"):
        translate.object_code(jit.kernel(scale), *for_a_mac)


def test_the_diffusion_without_avx2_moves_the_same_flows(monkeypatch):
    rng, kernel = np.random.default_rng(0), diffusion.even_out_far
    first = [
        rng.integers(-9999, 9999, 600).astype(np.int16),
        70,
        *np.sort(rng.integers(0, 900, (2, 530)), 0).astype(np.int16),
    ]
    second = [np.copy(each) if np.ndim(each) else each for each in first]
    kernel(*first)
    loader._load(translate.object_code(kernel, forms.form_of(tuple(second), False), frozenset())).entry(*second)
    assert all(map(np.array_equal, first, second))


def test_the_digest_follows_every_form_of_import(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    sources = {
        "top": "from . import (\n    plain,\n)\nfrom .inner.deep import x",
        "plain": "from .inner import other",
        "apart": "",
    }
    sources |= {"inner/__init__": "", "inner/deep": "from ..last import y", "inner/other": "", "last": ""}
    monkeypatch.setattr(cache, "KERNELS", str(tmp_path))
    monkeypatch.setattr(cache, "has_changed", lambda path: False)
    monkeypatch.setattr(cache, "_source", cache._source.__wrapped__)

    def digest(changed):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source + "\n# changed" * (name == changed))
        return cache.source_digest.__wrapped__("top")

    assert {name for name in sources if digest(name) == digest(None)} == {"apart", "inner/__init__"}


def test_a_kernel_releases_the_gil():
    """Only while the kernel runs can this thread see its output half made."""
    counts, tail, head = np.zeros(2, np.int32), np.zeros(20_000_000, np.int32), np.ones(20_000_000, np.int32)
    scan.count_arcs(counts, tail[:0], head[:0])
    worker, seen = threading.Thread(target=scan.count_arcs, args=(counts, tail, head)), set()
    worker.start()
    while worker.is_alive():
        seen.add(0 < counts[0] < tail.size)
    assert True in seen
