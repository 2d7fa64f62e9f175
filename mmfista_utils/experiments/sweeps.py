"""The one runner behind every sweep: any executor, and finished runs saved as they come."""

import hashlib
import json
import platform
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..backend.progress import progress_bar
from ..backend.threads import cores
from ..backend.version import __version__
from ..files.storage import PathLike, as_path
from .experiment import Experiment
from .fingerprint import fingerprint
from .saved_runs import ONE_RUN, Damaged, Record, Run, read_runs, save_run

_BEFORE_RUNNING: dict[str, str] = {}  # the fingerprint of a function after a sweep, and before it


def environment() -> Record:
    """Describe this machine, for the record of a timing.

    Returns
    -------
    dict
        Its "cpu", "system", "threads" and "versions".
    """
    info = Path("/proc/cpuinfo")
    lines = info.read_text("utf-8").splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = {"python": platform.python_version(), "mmfista-utils": __version__}
    return {
        "cpu": names[0] if names else platform.processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": cores(),
        "versions": versions | {name: version(name) for name in ("numpy", "scipy", "PyWavelets")},
    }


def sweep(
    task: Callable[..., Record],
    calls: Iterable[Record],
    executor: Executor | None = None,
    store: PathLike | None = None,
) -> list[Run]:
    """Run `task(**call)` for each call.

    Parameters
    ----------
    task : callable
        It returns a dictionary that JSON can hold.
    calls : iterable of dict
        Its keyword arguments. A function among them is recorded by its name.
    executor : concurrent.futures.Executor, optional
        Without one the calls run here, in order. Timings mean something only if each worker
        has its cores to itself.
    store : path-like, optional
        A folder in which each run is saved when it ends. It is reused only for the same task,
        arguments, pixels, versions, machine and kind of executor, and the same code: that of the
        task, of any function among its arguments, and of everything that these call.

    Returns
    -------
    list of Run
        In the order of `calls`.

    Examples
    --------
    >>> calls = [{"experiment": Experiment(size=32, blur=(5, 1.0), lam=1e-3)}]
    >>> [sweep(measure_minimum, calls, store="runs")[0].saved for _ in range(2)]
    [False, True]
    """
    calls = list(calls)
    name = getattr(task, "__name__", type(task).__name__)
    used = [[task] for _ in calls]  # the functions and classes behind each call
    parameters = [_plain(call, functions) for call, functions in zip(calls, used, strict=True)]
    distinct = {id(function): function for functions in used for function in functions}
    digests = {key: _digest(function) for key, function in distinct.items()} if store else {}
    context = [ONE_RUN, environment(), type(executor).__name__]
    paths = []
    for given, functions in zip(parameters, used, strict=True):
        code = [digests.get(id(function)) for function in functions]
        paths.append(_path(store, name, [*context, given, code]))
    runs = [_reuse(path, given) for path, given in zip(paths, parameters, strict=True)]
    missing = [i for i, run in enumerate(runs) if run is None]

    def finish(i: int, outcome: tuple[Record, Record]) -> None:
        result, machine = outcome
        run = Run(name, parameters[i], result, machine, saved=False)
        runs[i] = run
        path = paths[i]
        if path is not None:
            save_run(path, run)
        bar.update()

    futures = {}
    bar = progress_bar(None, total=len(missing), desc=name)
    try:
        if executor is None:
            for i in missing:
                finish(i, _call(task, calls[i]))
        else:
            futures = {executor.submit(_call, task, calls[i]): i for i in missing}
            for future in as_completed(futures):
                finish(futures[future], future.result())
    finally:
        bar.close()
        for future in futures:
            future.cancel()
        for key, digest in digests.items():
            _BEFORE_RUNNING[fingerprint(distinct[key])] = digest
    return [run for run in runs if run is not None]


def _digest(function: object) -> str:
    """Return a function's fingerprint, without what it has itself changed, such as a cache."""
    now = fingerprint(function)
    return _BEFORE_RUNNING.get(now, now)


def _call(task: Callable[..., Record], call: Record) -> tuple[Record, Record]:
    return _plain(task(**call), []), environment()


def _plain(value: Record, functions: list[Any]) -> Record:
    """Return `value` as it would come back from a saved file, and list the code in it."""

    def convert(item: Any) -> Any:
        if isinstance(item, Experiment):
            functions.append(type(item))
            return item.describe()
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if callable(item):
            functions.append(item)
            named = getattr(item, "func", item)  # of a partial
            named = named if hasattr(named, "__qualname__") else type(named)
            return f"{named.__module__}.{named.__qualname__}"
        raise TypeError(f"a sweep cannot record a {type(item).__name__}")

    return json.loads(json.dumps(value, default=convert))


def _path(store: PathLike | None, name: str, identity: list[Any]) -> Path | None:
    if not store:
        return None
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return as_path(store) / f"{name.strip('<>')}-{digest[:20]}.json"


def _reuse(path: Path | None, parameters: Record) -> Run | None:
    if path is None or not path.exists():
        return None
    try:
        (run,) = read_runs(path)
    except Damaged as error:
        warnings.warn(f"{error}; running it again", stacklevel=2)
        return None
    return run if run.parameters == parameters else None


@contextmanager
def open_executor(name: str) -> Iterator[Executor | None]:
    """Open an executor for `sweep`, as a context manager.

    Parameters
    ----------
    name : str
        "serial", "dask" for a local cluster, or the address of a Dask scheduler.

    Yields
    ------
    concurrent.futures.Executor or None
        None for "serial".
    """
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
