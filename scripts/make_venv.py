"""Create .venv, unless a suitable one is there. With --this-python, only this one is suitable."""

import subprocess
import sys
import venv
from pathlib import Path

OLDEST = (3, 11)
IDENTITY = "import sys; print(sys.version_info[0], sys.version_info[1], sys.base_prefix)"


def identity(python: str) -> list:
    """Return an interpreter's major and minor version and its home; nothing if it is broken."""
    try:
        line = subprocess.check_output([python, "-c", IDENTITY], text=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    major, minor, home = line.split(maxsplit=2)
    return [(int(major), int(minor)), home]


def main() -> None:
    present = identity(".venv/bin/python")
    if present and present[0] >= OLDEST:
        if "--this-python" not in sys.argv or present == identity(sys.executable):
            return
    if sys.version_info[:2] < OLDEST:
        found = sys.version.split()[0]
        sys.exit(f"This needs Python 3.11 or later, not {found}. Try: make PYTHON=python3.12")
    if Path(".venv").exists():
        print("replacing .venv, which was made with another Python")
    venv.create(".venv", clear=True, symlinks=True, with_pip=True)


if __name__ == "__main__":
    main()
