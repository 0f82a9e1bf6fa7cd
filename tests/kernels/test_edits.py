"""Sources that change, and modules that arrive, while a process is running."""

import os
import shutil
import sys
import threading
from pathlib import Path

import pytest
from commands import run

from pivotcut.kernels.compiler import cache, jit, translate

SOURCES = {
    "constant.py": "UNITS = (1)\n",
    "helper.py": "from .compiler.jit import inline\n@inline\ndef tens():\n    return (1) * 10\n",
    "top.py": (
        "from .compiler.jit import kernel\nfrom .constant import UNITS\nfrom .helper import tens\n"
        "@kernel\ndef answer() -> int:\n    return (1) * 100 + tens() + UNITS\n"
    ),
}
IMPORT = "from copied.kernels import top\n"
CALL = "print(top.answer())\n"


@pytest.fixture
def kernels(tmp_path):
    """A package of the compiler and one kernel, whose files a test may edit."""
    folder = tmp_path / "copied/kernels"
    shutil.copytree(cache.KERNELS, folder, ignore=shutil.ignore_patterns("__pycache__", "prebuilt"))
    for name, source in SOURCES.items():
        (folder / name).write_text(source)
    return folder


def python(kernels, program):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kernels.parent / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
    ran = run("-c", program, command=[sys.executable], cwd=kernels.parent.parent, env=environment)
    assert ran.code == 0, ran.err
    return ran


def edit(path, old, new):
    """The lines of a program that edit a file."""
    opened = f"import pathlib; file = pathlib.Path({str(path)!r})\n"
    return opened + f"file.write_text(file.read_text().replace({old!r}, {new!r}))\n"


@pytest.mark.parametrize(("name", "answer"), [("top.py", 211), ("helper.py", 121), ("constant.py", 112)])
def test_later_processes_run_an_edit_that_came_after_the_import(kernels, name, answer):
    change = edit(kernels / name, "(1)", "(1 + 1)")
    assert python(kernels, IMPORT + change + CALL).out == "111\n"
    assert python(kernels, IMPORT + CALL).out == f"{answer}\n"


def test_a_process_keeps_its_own_code_when_the_cache_has_that_of_a_later_edit(kernels):
    other_process = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {IMPORT + CALL!r}])\n"
    program = IMPORT + edit(kernels / "constant.py", "(1)", "(1 + 1)") + other_process + CALL
    assert python(kernels, program).out == "112\n111\n"


def test_code_from_an_edited_compiler_is_not_stored_under_the_old_ones_key(kernels):
    """The compiler is imported last, after its source has gone into the key."""
    find_key = "from copied.kernels.compiler import cache; cache.source_digest('top')\n"
    change = edit(Path(translate.__file__.replace(cache.KERNELS, str(kernels))), "import gc", "import gc  # edited")
    assert python(kernels, IMPORT + find_key + change + CALL).out == "111\n"
    assert not list(kernels.parent.glob("cache/*/*.kernel"))


def test_stale_bytecode_is_not_stored_under_the_new_sources_key(kernels):
    """Python keeps a module's bytecode after an edit within the same second that leaves its size as it was."""
    python(kernels, IMPORT)
    constant = kernels / "constant.py"
    before = constant.stat()
    constant.write_text("UNITS = (2)\n")
    os.utime(constant, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert python(kernels, IMPORT + CALL).out == "111\n"
    shutil.rmtree(kernels / "__pycache__")
    assert python(kernels, IMPORT + CALL).out == "112\n"
    assert python(kernels, IMPORT + CALL).err == "", "code of unchanged sources must be stored"


def test_a_helper_that_another_thread_imports_during_a_compilation_is_declared(monkeypatch):
    def early(): ...

    def late(): ...

    def declare(function, *details):
        declared.append(function)
        if len(declared) == 1:
            importer = threading.Thread(target=jit.inline, args=(late,))
            importer.start()
            importer.join()

    declared = []
    monkeypatch.setattr(jit, "undeclared", [])
    monkeypatch.setattr(translate, "declare", declare)
    jit.inline(early)
    translate._declare_new_functions()
    assert declared == [early, late]
