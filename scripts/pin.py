"""Rewrite requirements.txt and environment.yml from the versions installed here.

It refuses versions that some Python which the project admits could not install.
"""

import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
# Every Python from 3.11.0 to the newest series with wheels, and patch releases still to come.
PYTHONS = [f"3.{minor}.{patch}" for minor in range(11, 15) for patch in range(30)]


def closure(requirement: Requirement, pins: dict[str, str], seen: set[str]) -> None:
    package = distribution(requirement.name)
    pins[canonicalize_name(requirement.name)] = package.version
    for text in package.requires or []:
        needed = Requirement(text)
        extras = requirement.extras or {""}
        wanted = not needed.marker or any(needed.marker.evaluate({"extra": e}) for e in extras)
        if wanted and text not in seen:
            seen.add(text)
            closure(needed, pins, seen)


def conflicts(pins: dict[str, str]) -> list[str]:
    """Return why these installed versions would not resolve on some Python, from their metadata."""
    found = []
    for name, version in pins.items():
        package = distribution(name)
        admitted = SpecifierSet(package.metadata.get_all("Requires-Python", [""])[0])
        if refused := [python for python in PYTHONS if python not in admitted]:
            found.append(f"{name} {version} refuses Python {refused[0]}")
        for needed in map(Requirement, package.requires or []):
            pin = pins.get(canonicalize_name(needed.name))
            if pin and pin not in needed.specifier and (python := first_to_need(needed)):
                found.append(f"on Python {python}, {name} needs {needed}, not {pin}")
    return found


def first_to_need(needed: Requirement) -> str | None:
    """Return the first Python on which a requirement applies, if there is one."""
    for python in PYTHONS:
        markers = {"python_full_version": python, "python_version": python.rpartition(".")[0]}
        if not needed.marker or needed.marker.evaluate({**markers, "extra": ""}):
            return python
    return None


def main() -> None:
    pins: dict[str, str] = {}
    closure(Requirement("mmfista-utils[dask,lab,site,dev]"), pins, set())
    del pins["mmfista-utils"]
    if found := conflicts(pins):
        sys.exit("\n".join([*found, "Install other versions of these, and run this again."]))
    lines = "".join(f"{name}=={version}\n" for name, version in sorted(pins.items()))
    header = "# The versions behind the committed outputs. Written by scripts/pin.py.\n"
    (ROOT / "requirements.txt").write_text(header + lines)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    direct = [*project["dependencies"], "jupyterlab", "ipywidgets", "nbval"]
    names = [canonicalize_name(Requirement(text).name) for text in direct]
    entries = [*(f"{name}=={pins[name]}" for name in names), "-r requirements.txt", "-e ."]
    conda = ROOT / "environment.yml"
    head = conda.read_text("utf-8").partition("  - pip:\n")[0]
    conda.write_text(head + "  - pip:\n" + "".join(f"      - {entry}\n" for entry in entries))


if __name__ == "__main__":
    main()
