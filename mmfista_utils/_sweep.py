"""The one runner behind every sweep: any executor, and finished runs saved as they come."""

import hashlib
import json
import platform
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ._experiment import Experiment
from ._monitor import progress_bar
from ._storage import PathLike, write_text
from ._threads import cores

_FORMAT = 1
Record = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """One call of `task`, its `result`, where it ran, and whether it was read from disk."""

    task: str
    parameters: Record
    result: Record
    environment: Record
    saved: bool


def environment() -> Record:
    """Return the versions and the hardware."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ("mmfista-utils", "numpy", "scipy", "PyWavelets")
    return {
        "cpu": names[0] if names else platform.processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": cores(),
        "versions": {"python": platform.python_version(), **{p: version(p) for p in packages}},
    }


def sweep(
    task: Callable[..., Record],
    calls: Iterable[Record],
    executor: Executor | None = None,
    store: PathLike | None = None,
) -> list[Run]:
    """Run `task(**call)` for each call, in order here or on any executor.

    With a folder `store`, each run is saved when it ends. It is reused only for the same
    task, arguments, pixels, versions, machine and kind of executor. Timings mean something
    only if each worker has its cores to itself.
    """
    calls, name = list(calls), f"{task.__module__.partition('.')[0]}.{task.__qualname__}"
    context = [_FORMAT, name, environment(), type(executor).__name__]
    parameters = [_plain(call) for call in calls]
    paths = [_path(store, task.__name__, [*context, p]) for p in parameters]
    runs = [_reuse(path, p) for path, p in zip(paths, parameters, strict=True)]
    missing = [i for i, run in enumerate(runs) if run is None]

    def finish(i: int, result: Record, machine: Record) -> None:
        fields = {"task": task.__name__, "parameters": parameters[i], "environment": machine}
        runs[i] = Run(task.__name__, parameters[i], result, machine, saved=False)
        if (path := paths[i]) is not None:
            write_text(path, json.dumps({"format": _FORMAT, **fields, "result": result}) + "\n")
        bar.update()

    with progress_bar(None, total=len(missing), desc=task.__name__) as bar:
        if executor is None:
            for i in missing:
                finish(i, *_call(task, calls[i]))
        else:
            futures = {executor.submit(_call, task, calls[i]): i for i in missing}
            try:
                for future in as_completed(futures):
                    finish(futures[future], *future.result())
            finally:
                for future in futures:
                    future.cancel()
    return [run for run in runs if run is not None]


def _call(task: Callable[..., Record], call: Record) -> tuple[Record, Record]:
    return _plain(task(**call)), environment()


def _plain(value: Record) -> Record:
    """Return `value` as it would come back from a saved file."""

    def convert(item: object) -> Any:
        if isinstance(item, Experiment):
            return item.describe()
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(f"a sweep cannot record a {type(item).__name__}")

    return json.loads(json.dumps(value, default=convert))


def _path(store: PathLike | None, name: str, identity: list[Any]) -> Path | None:
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return None if store is None else Path(store) / f"{name.strip('<>')}-{digest[:20]}.json"


def _reuse(path: Path | None, parameters: Record) -> Run | None:
    if path is None or not path.exists():
        return None
    try:
        run = _load(path)
    except _Damaged as error:
        warnings.warn(f"{error}; running it again", stacklevel=2)
        return None
    return run if run.parameters == parameters else None


class _Damaged(ValueError):
    pass


def _load(path: Path) -> Run:
    try:
        record = json.loads(path.read_bytes())
        if record["format"] == _FORMAT:
            task, parameters, result = record["task"], record["parameters"], record["result"]
            return Run(task, parameters, result, record["environment"], saved=True)
    except (ValueError, KeyError, TypeError) as error:
        raise _Damaged(f"{path} is not a saved run ({error!r})") from None
    raise ValueError(f"{path} has format {record['format']}; this release reads format {_FORMAT}")


def load_runs(store: PathLike) -> list[Run]:
    """Return every run saved in a folder."""
    runs = [_load(path) for path in sorted(Path(store).glob("*.json"))]
    if not runs:
        raise FileNotFoundError(f"no saved runs in {store}")
    return runs


@contextmanager
def open_executor(name: str) -> Iterator[Executor | None]:
    """Yield the executor for "serial", "dask" (a local cluster) or a Dask scheduler's address."""
    if name == "serial":
        yield None
        return
    if name != "dask" and "://" not in name:
        raise ValueError(f"unknown executor {name!r}: use serial, dask or a scheduler's address")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('Dask is an optional extra: pip install ".[dask]"') from None
    local = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(**local) if name == "dask" else Client(name) as client:
        yield client.get_executor(pure=False)
