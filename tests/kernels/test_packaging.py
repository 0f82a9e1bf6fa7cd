"""The build step that stores kernels, and the versions of what the compiler depends on."""

import os
import runpy
import shutil
import sys
import tomllib

import pytest
from commands import ROOT, run
from packaging.requirements import Requirement

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
STUB_PROJECT = """
[project]
name = "pivotcut"
version = "0"
[tool.setuptools]
packages = ["pivotcut"]
"""


@pytest.mark.parametrize(("status", "prebuild", "builds"), [(0, "", True), (1, "", False), (1, "0", True)])
def test_a_failed_prebuild_fails_the_build_unless_it_is_skipped(tmp_path, status, prebuild, builds):
    """The real setup.py, on a package that ends the prebuild's process as soon as it is imported."""
    shutil.copy(ROOT / "setup.py", tmp_path)
    (tmp_path / "pyproject.toml").write_text(STUB_PROJECT)
    (tmp_path / "pivotcut").mkdir()
    (tmp_path / "pivotcut/__init__.py").write_text(f"print('prebuilding'); raise SystemExit({status})")
    environment = os.environ | {"PIVOTCUT_PREBUILD": prebuild}
    ran = run("setup.py", "build_py", command=[sys.executable, "-P"], cwd=tmp_path, env=environment)
    assert (ran.code == 0) == builds, ran.err
    assert ("prebuilding" in ran.out) == (prebuild != "0")
    assert ("PIVOTCUT_PREBUILD=0" in ran.err) == (not builds)


@pytest.mark.parametrize("name", ["numba", "llvmlite", "numpy"])
def test_the_build_and_the_package_have_the_same_upper_bound(name):
    def allowed(requirements):
        return next(each.specifier for each in map(Requirement, requirements) if each.name == name and not each.marker)

    versions = allowed(PROJECT["project"]["dependencies"])
    assert versions == allowed(PROJECT["build-system"]["requires"])
    assert {bound.operator for bound in versions} == {">=", "<"}


@pytest.mark.parametrize("requirements", [PROJECT["project"]["dependencies"], PROJECT["build-system"]["requires"]])
@pytest.mark.parametrize(("processor", "is_newest_allowed"), [("x86_64", False), ("arm64", True)])
def test_a_mac_gets_an_llvmlite_that_has_a_wheel_for_it(requirements, processor, is_newest_allowed):
    mac = {"sys_platform": "darwin", "platform_machine": processor}
    own = [each for each in map(Requirement, requirements) if each.name == "llvmlite"]
    bounds = [each.specifier for each in own if not each.marker or each.marker.evaluate(mac)]
    assert all("0.45.1" in bound for bound in bounds) and all("0.46" in bound for bound in bounds) == is_newest_allowed


def test_check_lowest_pins_each_dependency_to_its_lower_bound():
    pins = runpy.run_path(str(ROOT / "scripts/environment.py"))["lowest_versions"]()
    for requirement in map(Requirement, PROJECT["project"]["dependencies"]):
        if not requirement.marker:
            lowest = next(bound.version for bound in requirement.specifier if bound.operator == ">=")
            assert f"{requirement.name}=={lowest}" in pins
