"""The list of variants that a wheel stores."""

import importlib
import pkgutil
import sys

from commands import ROOT, run

from pivotcut import kernels
from pivotcut.kernels.compiler import loader
from pivotcut.kernels.compiler.jit import Kernel
from pivotcut.kernels.compiler.variants import stored_variants


def test_no_ordinary_input_needs_a_variant_that_is_not_listed():
    ran = run(ROOT / "tests/ordinary_inputs.py", command=[sys.executable, "-P"])
    used = set(ran.out.splitlines())
    assert ran.code == 0 and len(used) > 500, ran.err
    assert used - {loader.key_for(*variant) for variant in stored_variants()} == set()


def test_every_kernel_is_listed_but_for_the_checks():
    names = [module.name for module in pkgutil.walk_packages(kernels.__path__, "pivotcut.kernels.")]
    modules = [importlib.import_module(name) for name in names if ".compiler" not in name]
    declared = {each for module in modules for each in vars(module).values() if isinstance(each, Kernel)}
    missing = declared - {kernel for kernel, _ in stored_variants()}
    assert {kernel.__name__ for kernel in missing if not kernel.__module__.endswith(".invariants")} == {"check_step"}
