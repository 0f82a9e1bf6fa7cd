"""Arguments as they pass through the user's shell: those that we are given, and those of a command that we print."""

import glob
import os
import re
import shlex
import string

from ..formats.errors import visible

_PLAIN = string.ascii_letters + string.digits + "./_-"
WINDOWS = os.name == "nt"


def expanded(arguments: list[str]) -> list[str]:
    """The shells of Windows leave `*`, `?` and `~` to the program. Brackets are literal, since names may hold them.

    `batch` expands patterns itself, and then leaves out the matches that are no instances.
    """
    if not WINDOWS:
        return arguments
    found = []
    for argument in arguments:
        if argument.startswith(("~/", "~\\")) and not os.path.lexists("~"):
            argument = os.path.expanduser(argument)
        is_pattern = arguments[0] != "batch" and ("*" in argument or "?" in argument)
        matches = glob.glob(argument.replace("[", "[[]"), recursive=True) if is_pattern else []
        found += sorted(matches) or [argument]
    return found


def as_argument(path: object) -> str:
    """A path as a shell and the command must be given it. cmd.exe and PowerShell both accept double quotes."""
    text = os.path.join(os.curdir, str(path)) if str(path).startswith("-") else str(path)
    if WINDOWS:
        return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'
    if visible(text) == text:
        return shlex.quote(text)
    return "$'" + "".join(chr(byte) if chr(byte) in _PLAIN else f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"
