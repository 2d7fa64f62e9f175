"""Create .venv, unless a suitable one is there. With --this-python, only this one is suitable."""

import shutil
import subprocess
import sys
import venv
from pathlib import Path

OLDEST = (3, 11)
PYTHON = ".venv/bin/python"
IDENTITY = "import sys; print(sys.version_info[0], sys.version_info[1], sys.base_prefix)"


def identity(python: str) -> list:
    """Return an interpreter's major and minor version and its home; nothing if it is broken."""
    try:
        line = subprocess.check_output([python, "-c", IDENTITY], text=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    major, minor, home = line.split(maxsplit=2)
    return [(int(major), int(minor)), home]


def is_suitable() -> bool:
    present = identity(PYTHON)
    if not present or present[0] < OLDEST:
        return False
    return "--this-python" not in sys.argv or present == identity(sys.executable)


def create() -> None:
    if sys.version_info[:2] < OLDEST:
        found = sys.version.split()[0]
        sys.exit(f"This needs Python 3.11 or later, not {found}. Try: make PYTHON=python3.12")
    if Path(".venv").exists():
        print("replacing .venv, which was made with another Python")
    venv.create(".venv", clear=True, symlinks=True)


def succeeds(*command: str) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def add_pip() -> None:
    """Give .venv the pip that make calls. One that uv made has none."""
    if succeeds(PYTHON, "-c", "import pip") or succeeds(PYTHON, "-m", "ensurepip", "--default-pip"):
        return
    if shutil.which("uv") and succeeds("uv", "pip", "install", "--python", PYTHON, "pip"):
        return
    sys.exit("This Python cannot install pip. On Debian or Ubuntu: apt install python3-venv")


def main() -> None:
    if not is_suitable():
        create()
    add_pip()


if __name__ == "__main__":
    main()
