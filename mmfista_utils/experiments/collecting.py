"""Saved runs gathered from the disk, and turned into flat rows."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..files.storage import PathLike, as_path
from .experiment import name_of
from .results import race_result
from .saved_runs import Damaged, Record, Run, read_runs

_FILE_OF_A_SWEEP = re.compile(r".*-[0-9a-f]{20}\.json")


class Runs(list[Run]):
    """A list of runs."""

    def rows(self) -> list[Record]:
        """Return flat dicts, ready for `pandas.DataFrame`.

        Each has the number of its "run", the "task", and the parameters, those of the experiment
        and the name of its "picture" among them.
        A race has a row for each entrant and threshold, with the entrant's options and
        the keys of `RaceResult.rows`. Any other run has one row, with the single values of its
        result; one that has the name of a parameter gets "result_" in front.
        """
        return [
            {"run": number, "task": run.task, **row}
            for number, run in enumerate(self)
            for row in _rows(run)
        ]


def load_runs(store: PathLike) -> Runs:
    """Read saved runs.

    Parameters
    ----------
    store : path-like
        The folder of a `sweep`, or any folder above such folders. Or a published file, with or
        without its ".json".

    Returns
    -------
    list of Run
        Every run that it holds. The list has a method `rows`, which returns flat dicts for
        `pandas.DataFrame`: one for each run, or for each entrant and threshold of a race.

    Examples
    --------
    >>> from mmfista_utils.notebook import bundled
    >>> runs = load_runs(bundled("data/paper_scale/table1.json"))
    >>> sorted({row["noise"] for row in runs.rows()})
    [0.01, 0.04]
    """
    store, runs = as_path(store), Runs()
    for path in sorted(store.rglob("*.json")):
        if not any(part.startswith(".") for part in path.relative_to(store).parts):
            runs += _runs_if_any(path)
    for path in store, Path(f"{store}.json"):
        if not runs and path.is_file():
            runs += read_runs(path)
    if not runs:
        raise FileNotFoundError(f"no saved runs in {store}")
    return runs


def _runs_if_any(path: Path) -> list[Run]:
    """A results folder may hold JSON files of other kinds."""
    try:
        return read_runs(path)
    except Damaged as error:
        if _FILE_OF_A_SWEEP.fullmatch(path.name):
            raise
        warnings.warn(f"{error}, and is left out", stacklevel=3)
        return []


def _rows(run: Run) -> Iterator[Record]:
    given = dict(run.parameters)
    if run.task != "measure_race":
        given = _flat(given)
        single = {
            k: v for k, v in _flat(run.result).items() if not isinstance(run.result.get(k), list)
        }
        yield given | {f"result_{k}" if k in given else k: v for k, v in single.items()}
        return
    entrants = list(given.pop("entrants"))
    has_fista = [e.get("p") == 0 and not e.get("label") for e in entrants]
    if not any(has_fista):  # an idle one stands in, so that the changes against it are None
        entrants.append({"p": 0})
        idle = {"gap": [1.0], "cpu_time": [0], "work": [0], "calls": [0], "tau_bar": []}
        run = replace(run, parameters={**given, "entrants": entrants})
        run = replace(run, result={"runs": [*run.result["runs"], idle]})
    result = race_result([run])
    entrants.insert(0, entrants.pop([*has_fista, True].index(True)))
    options = dict(zip(result.histories, entrants, strict=True))
    for row in result.rows():
        if any(has_fista) or row["entrant"] != "FISTA":
            yield _flat({**given, **options[row["entrant"]]}) | row


def _flat(record: Record) -> Record:
    """Return a record of single values. An inner key keeps its name if that is free."""
    flat = {k: v for k, v in record.items() if not isinstance(v, dict)}
    for outer, inner in record.items():
        if isinstance(inner, dict):
            flat |= {f"{outer}_{k}" if k in flat else k: v for k, v in _flat(inner).items()}
    if isinstance(flat.get("image"), str) and isinstance(flat.get("shape"), list):
        flat["picture"] = name_of(flat["image"], tuple(flat["shape"]))
    if isinstance(flat.get("blur"), list) and len(flat["blur"]) == 2:
        flat["psf_size"], flat["psf_sigma"] = flat.pop("blur")
    return {k: str(v) if isinstance(v, list) else v for k, v in flat.items()}
