"""Builds the manual and the reference as a site, and fails on a broken link.

The pages link to the README and the examples, so MkDocs gets a folder that holds all three, as a checkout does.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

if __name__ == "__main__":
    site = Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "site").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        for folder in ("docs", "examples"):
            shutil.copytree(ROOT / folder, Path(scratch, "pages", folder), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("README.md", "LICENSE"):
            shutil.copy(ROOT / name, Path(scratch, "pages"))
        shutil.copy(ROOT / "mkdocs.yml", scratch)
        hidden = shutil.ignore_patterns(".*", "__pycache__", "build", "docs", "examples", "scripts", "site", "tests")
        shutil.copytree(ROOT, Path(scratch, "source/pivotcut"), ignore=hidden)  # a checkout can have any name
        sys.exit(subprocess.call([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", site], cwd=scratch))
