"""Makes the virtual environments of the other scripts.

An old Python may start a script, and has to get as far as finding a newer one. So this file keeps to Python 3.8.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from typing import NoReturn, Sequence  # noqa: UP035

ROOT = Path(__file__).resolve().parent.parent

# The tests start hundreds of processes, so bytecode is stored, but only of the modules that get imported.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _base_python() -> str:
    newer = [f"python3.{minor}" for minor in range(11, 15)]
    for candidate in filter(None, (os.environ.get("PYTHON"), sys.executable, *newer)):
        try:
            if not subprocess.call([candidate, "-c", "import sys; sys.exit(sys.version_info < (3, 11))"]):
                return candidate
        except OSError:
            continue
    say("pivotcut needs Python 3.11 or newer; install it, or name it in the variable PYTHON")
    sys.exit(2)


def _must_run(*command: object) -> None:
    if status := subprocess.call(list(map(str, command)), stdout=sys.stderr):
        sys.exit(status)


def _install(python: Path, requirements: list[str]) -> None:
    """uv is several times as fast as pip, but ignores pip's settings. So pip is used if those name an index."""
    pip = [str(python), "-m", "pip", "--disable-pip-version-check"]
    settings = subprocess.run([*pip, "config", "list"], capture_output=True).stdout
    if not re.search(rb"\.(index-url|no-index)=", settings):
        uv = [str(python), "-m", "uv", "pip", "install", "--python", str(python), *requirements]
        steps = [*pip, "install", "--no-compile", "uv"], uv
        if all(subprocess.run(step, capture_output=True).returncode == 0 for step in steps):
            return
    say("installing with pip, which takes a minute or two")
    _must_run(*pip, "install", "--quiet", "--no-compile", *requirements)


def prepared(name: str, extras: str, pins: Sequence[str] = ()) -> Path:
    """The Python of the checkout's environment of that name, which is made if it is missing or out of date."""
    folder = ROOT / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    # The stamp is written last, so an interrupted set-up starts again, as does one for a moved checkout.
    stamp_file = folder / "stamp"
    stamp = os.fsencode(ROOT) + b"\n" + (ROOT / "pyproject.toml").read_bytes()
    if not (stamp_file.exists() and stamp_file.read_bytes() == stamp):
        say(f"installing pivotcut[{extras}] into {folder}, which takes about 15 s on a fast connection")
        _must_run(_base_python(), "-m", "venv", "--clear", folder)
        _install(python, ["--editable", f"{ROOT}[{extras}]", *pins])
        stamp_file.write_bytes(stamp)
    return python


def development_python() -> Path:
    return prepared(".venv-dev", "dev")


def lowest_versions() -> list[str]:
    """A pin for each lower bound of the package and of the extras that users install."""
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    for_users = project[project.index("\ndependencies") : project.index("\nbench")]
    return [f"{name}=={version}" for name, version in re.findall(r'"([^">]+)>=([^",]+)', for_users)]


def lowest_python() -> Path:
    return prepared(".venv-lowest", "dev", lowest_versions())


def hand_over(*command: object) -> NoReturn:
    """Run a command in place of this script."""
    arguments = list(map(str, command))
    if os.name != "nt":
        os.execv(arguments[0], arguments)
    # Windows cannot replace a process. The command hears Ctrl-C itself, and this script has to wait for it.
    for name in ("SIGINT", "SIGBREAK"):
        signal.signal(getattr(signal, name), lambda *details: None)
    sys.exit(subprocess.call(arguments))
