"""Adds one step to the build that pyproject.toml describes: storing the kernels for common inputs."""

import os
import subprocess
import sys
from platform import libc_ver, machine

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py
from setuptools.errors import ExecError


class BuildWithKernels(build_py):
    def find_package_modules(self, package: str, folder: str) -> list[tuple[str, str, str]]:
        return [found for found in super().find_package_modules(package, folder) if found[:2] != ("pivotcut", "setup")]

    def run(self) -> None:
        super().run()
        if self.editable_mode or os.environ.get("PIVOTCUT_PREBUILD") == "0":
            return
        program = "import sys; sys.path.insert(0, sys.argv[1]); "
        program += "from pivotcut.kernels.compiler.prebuild import main; main()"
        status = subprocess.call([sys.executable, "-B", "-P", "-c", program, os.path.abspath(self.build_lib)])
        if status:
            raise ExecError(
                f"storing the kernels failed with status {status}; "
                "set PIVOTCUT_PREBUILD=0 to build a wheel that compiles them on first use"
            )


class PlatformWheel(bdist_wheel):
    """Stored kernels are for one platform, and for any version of Python. They link to no library."""

    def get_tag(self) -> tuple[str, str, str]:
        platform = super().get_tag()[2]
        if self.plat_name_supplied:
            return "py3", "none", platform
        if platform.startswith("linux_"):
            platform = platform.replace("linux", "manylinux_2_17" if libc_ver()[0] == "glibc" else "musllinux_1_2")
        elif platform.startswith("macosx_"):  # Python may be built for both processors, and the kernels are not
            platform = f"macosx_11_0_{machine()}"
        return "py3", "none", platform


class PlatformDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


setup(cmdclass={"build_py": BuildWithKernels, "bdist_wheel": PlatformWheel}, distclass=PlatformDistribution)
