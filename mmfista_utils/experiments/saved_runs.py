"""Runs on the disk, one to a file (format 1) or many (format 2); see data/README.md."""

import hashlib
import json
import math
import pickle
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from inspect import isfunction
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from ..files.storage import write_text
from .experiment import Experiment, digest
from .results import BASELINE, THRESHOLDS, RaceResult, Record, thresholds_to

OPAQUE = "of unknown contents"  # said of an argument that cannot be pickled
_KEYS = ("task", "parameters", "environment", "result")
_FLAT_LIST = re.compile(r"\[\n[-+.,\w\s]*\]")  # of numbers; a string holds no raw line break


@dataclass(frozen=True)
class Run:
    """One call of a task in a `sweep`.

    Attributes
    ----------
    task, parameters, result : str, dict, dict
        The name of the function, what it was given and what it returned.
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


def plain(value: Any, longest: float = math.inf) -> Any:
    """Return a value as JSON gives it back. A function is given by its name.

    With a `longest` it may be any argument: a longer array, or an object, is given by a digest.
    """

    def convert(item: Any) -> Any:
        if isinstance(item, Experiment | PathLike):
            return item.describe() if isinstance(item, Experiment) else fspath(item)
        is_array = type(item) in (np.ndarray, range) or isinstance(item, np.generic)
        if is_array and (x := np.asarray(item)).dtype != object:
            return f"{x.dtype} {x.shape} {digest(x)}" if x.ndim and x.size > longest else x.tolist()
        if isinstance(item, partial):
            named = [f"{name}={plain(value, 0)!r}" for name, value in item.keywords.items()]
            return f"{convert(item.func)}({', '.join([*map(repr, plain(item.args, 0)), *named])})"
        owner = item if hasattr(item, "__qualname__") else type(item)
        name = f"{getattr(owner, '__module__', None)}.{owner.__qualname__}"
        if isfunction(item) or (callable(item) and longest == math.inf):
            return name
        if longest == math.inf:
            raise TypeError(f"a sweep cannot record a result that holds a {name}")
        with suppress(Exception):
            return f"{name} {hashlib.sha256(pickle.dumps(item)).hexdigest()}"
        return f"{name} {OPAQUE}"

    return json.loads(json.dumps(value, default=convert))


def read_runs(path: Path, stamp: str | None = None) -> list[Run]:
    """Return the runs in a file of either format; with a `stamp`, only if the file has that."""
    try:
        content = json.loads(path.read_bytes())
        if int(content["format"]) in (1, 2):
            records = content["runs"] if content["format"] == 2 else [content]
            runs = [Run(**{key: record[key] for key in _KEYS}, saved=True) for record in records]
            return runs if stamp in (None, content.get("stamp")) else []
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(f"{path} is not a saved run ({error!r})") from None
    raise ValueError(f"{path} has format {content['format']}; this release reads formats 1 and 2")


def save_run(path: Path, run: Run, stamp: str) -> None:
    """Write one run in format 1."""
    record = {"format": 1, "stamp": stamp, **{key: getattr(run, key) for key in _KEYS}}
    write_text(path, json.dumps(record) + "\n")


def publish_runs(path: Path, runs: Iterable[Run]) -> None:
    """Write runs as one file of format 2, sorted and indented, each list of numbers on a line."""
    records = [{key: getattr(run, key) for key in _KEYS} for run in runs]
    records.sort(key=lambda record: (record["task"], json.dumps(record["parameters"])))
    text = json.dumps({"format": 2, "runs": records}, indent=1)
    write_text(path, _FLAT_LIST.sub(lambda match: json.dumps(json.loads(match[0])), text) + "\n")


def race_of(run: Run) -> RaceResult | None:
    """Return the race that a run holds. Up to release 1.2, its entrants were in the parameters."""
    if {"runs", "thresholds", "clock"} <= run.result.keys():
        return RaceResult(run.result)
    if run.task != "measure_race" or "runs" not in run.result:
        return None
    histories: dict[str, Record] = {}
    for entrant, history in zip(run.parameters["entrants"], run.result["runs"], strict=True):
        shown = (k for k in entrant if k not in ("label", "percent", "counted", "until_peak"))
        name = entrant.get("label") or ", ".join(f"{k} = {entrant[k]}" for k in shown) or "MMFISTA"
        if not entrant.get("label") and entrant.get("p") == 0 and BASELINE not in histories:
            name = BASELINE
        elif name in (BASELINE, *histories):
            name += f" (entrant {len(histories)})"
        percent = (run.parameters | entrant)["percent"]
        status = "finished" if history["gap"][-1] <= percent / 100 else "ended"
        about = {"entrant": name, "options": {"label": "", **entrant}, "repeat": 0}
        histories[name] = {**history, **about, "percent": percent, "status": status}
        if "work_unit" in history:  # "work" was then a copy of "calls"
            histories[name]["work"] = [None] * len(history["gap"])
    runs = sorted(histories.values(), key=lambda history: history["entrant"] != BASELINE)
    end, minimum = min(history["percent"] for history in runs), run.parameters.get("minimum", {})
    source = "solve" if "snr_z" in minimum else "the caller"
    thresholds = thresholds_to(end if 0 < end < 100 else THRESHOLDS)
    return RaceResult(minimum, source=source, runs=runs, thresholds=thresholds, clock="cpu_time")


def as_races(runs: list[Run]) -> list[Run]:
    """Join into races the runs that release 1.0 timed one by one, with a task "measure_run"."""
    joined, of_the_race = dict[str, Run](), ("experiment", "minimum", "start", "repeat")
    for run in (run for run in runs if run.task == "measure_run" and run.parameters.get("percent")):
        own = dict(run.parameters)
        shared: Record = {n: own.pop(n) for n in of_the_race if n in own}
        empty: Record = {**shared, "percent": own["percent"], "entrants": []}
        race = replace(run, task="measure_race", parameters=empty, result={"runs": []})
        race = joined.setdefault(json.dumps({"repeat": 0, **shared}, sort_keys=True), race)
        race.parameters["entrants"].append(own)
        race.result["runs"].append({k: v for k, v in run.result.items() if k != "snr"})
    return [*runs, *joined.values()]
