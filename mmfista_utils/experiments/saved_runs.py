"""Runs on the disk. The formats are described in data/README.md.

A sweep saves each run in a file of its own, so that it can resume (format 1). A finished
sweep is published as one file (format 2).
"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..files.storage import write_text

ONE_RUN = 1
_MANY_RUNS = 2
_FLAT_LIST = re.compile(r"\[\n[-+.,\w\s]*\]")  # of numbers; a string holds no raw line break
Record = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """One call of a task in a `sweep`.

    Attributes
    ----------
    task : str
        The name of the function.
    parameters, result : dict
        What it was given and what it returned.
    environment : dict
        The hardware and the versions where it ran.
    saved : bool
        Whether it was read from the disk, and not measured just now.
    """

    task: str
    parameters: Record
    result: Record
    environment: Record
    saved: bool


class Damaged(ValueError):
    """A file that does not hold saved runs."""


def read_runs(path: Path) -> list[Run]:
    """Return the runs in one file of either format."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] == ONE_RUN:
            return [_run(content)]
        if content["format"] == _MANY_RUNS:
            return [_run(record) for record in content["runs"]]
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(f"{path} is not a saved run ({error!r})") from None
    if not isinstance(content["format"], int):
        raise Damaged(f"{path} is not a saved run")
    raise ValueError(f"{path} has format {content['format']}; this release reads formats 1 and 2")


def save_run(path: Path, run: Run, files: Record) -> None:
    """Write one run in format 1, with the digests of any files that its task read."""
    record = {"format": ONE_RUN, **_record(run)}
    write_text(path, json.dumps({**record, "files": files} if files else record) + "\n")


def files_behind(path: Path) -> Record:
    """Return the digests that `save_run` wrote."""
    return json.loads(path.read_bytes()).get("files", {})


def publish_runs(path: Path, runs: Iterable[Run]) -> None:
    """Write runs as one file of format 2, sorted and indented, each list of numbers on a line."""
    records = [_record(run) for run in runs]
    records.sort(key=lambda record: (record["task"], json.dumps(record["parameters"])))
    text = json.dumps({"format": _MANY_RUNS, "runs": records}, indent=1)
    text = _FLAT_LIST.sub(lambda match: json.dumps(json.loads(match[0])), text)
    write_text(path, text + "\n")


def _record(run: Run) -> Record:
    return {
        "task": run.task,
        "parameters": run.parameters,
        "environment": run.environment,
        "result": run.result,
    }


def _run(record: Record) -> Run:
    return Run(
        task=record["task"],
        parameters=record["parameters"],
        result=record["result"],
        environment=record["environment"],
        saved=True,
    )
