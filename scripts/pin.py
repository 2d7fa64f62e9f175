"""Rewrite requirements.txt and environment.yml from the versions installed here."""

import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]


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


def main() -> None:
    pins: dict[str, str] = {}
    closure(Requirement("mmfista-utils[dask,lab,site,dev]"), pins, set())
    del pins["mmfista-utils"]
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
