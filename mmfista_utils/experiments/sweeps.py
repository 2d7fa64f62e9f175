"""The one runner behind every sweep: any executor, and a store that is a record of each call."""

import hashlib
import json
import os
import platform
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..backend.checks import integer
from ..backend.progress import progress_bar
from ..backend.threads import cores
from ..backend.version import __version__
from ..files.storage import PathLike, as_path, check_writable
from .results import Record
from .rows import Runs
from .saved_runs import OPAQUE, Damaged, Run, plain, read_runs, save_run

_LONGEST = 1000  # entries of an argument that is recorded in full, and not by its digest


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


# Read on import, so that it stands for the code that this process runs.
_SOURCE = _hash(*(p.read_text("utf-8") for p in sorted(Path(__file__).parents[1].rglob("*.py"))))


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
    resume: bool = False,
) -> Runs:
    """Run `task(**call)` for each call.

    Parameters
    ----------
    task, calls : callable, iterable of dict
        It returns the result of a `race`, or any dict that JSON can hold. Its keyword arguments
        are recorded too: a function by its name.
    executor : concurrent.futures.Executor, optional
        Without one the calls run here, in order. Timings need cores to themselves.
    store : path-like, optional
        A folder in which each run is saved when it ends. An older run of the same call moves to
        the hidden folder ".earlier".
    resume : bool
        Reuse a saved run if the task's name, the arguments, the package's source and the machine
        are the same. You vouch that your own code is the same too.

    Returns
    -------
    list of Run
        In the order of `calls`. As that of `load_runs`, the list has a method `rows`.

    Examples
    --------
    >>> calls = [{"experiment": Experiment(size=32, blur=(5, 1.0), lam=1e-3)}]
    >>> [sweep(measure_minimum, calls, store="runs", resume=True)[0].saved for _ in range(2)]
    [False, True]
    """
    calls = [getattr(task, "keywords", {}) | call for call in calls]  # those of a partial too
    parameters = [plain(call, _LONGEST) for call in calls]
    name = getattr(getattr(task, "func", task), "__name__", type(task).__name__)
    if resume and not store:
        raise ValueError("only a sweep with a store can resume")
    record = _Store(as_path(store), task, name, calls, executor) if store else None
    runs = {i: run for i in range(len(calls)) if record and resume and (run := record.reuse(i))}
    missing = {i: call for i, call in enumerate(calls) if i not in runs}
    # It appears at once, since it hides the bars of a first call that may take minutes.
    with progress_bar(None if missing else False, total=len(missing), desc=name, delay=0) as bar:
        for i, (result, machine, source) in _outcomes(task, missing, executor):
            runs[i] = Run(name, parameters[i], result, machine, saved=False)
            if record:
                record.save(i, runs[i], source)
            bar.update()
    return Runs(runs[i] for i in range(len(calls)))


def _outcomes(task: Any, calls: dict[int, Record], executor: Executor | None) -> Iterator[Any]:
    """Yield each call's number and outcome. On an executor, an error waits for the other calls."""
    if executor is None:
        yield from ((i, _call(task, call)) for i, call in calls.items())
        return
    futures = {executor.submit(_call, task, call): i for i, call in calls.items()}
    try:
        yield from ((futures[f], f.result()) for f in as_completed(futures) if not f.exception())
        for future in futures:
            future.result()
    finally:
        for future in futures:
            future.cancel()


def _call(task: Callable[..., Record], call: Record) -> tuple[Record, Record, str]:
    """Run one call, here or on a worker, whose copy of the package may not be ours."""
    result = task(**call)
    if not isinstance(result, dict):
        raise ValueError(f"a task must return a race or a dict, not a {type(result).__name__}")
    return plain(result), environment(), _SOURCE


class _Store:
    """A file for each call, named after the task and its arguments, with a stamp for the rest."""

    def __init__(
        self, folder: Path, task: object, name: str, calls: list[Record], executor: object
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._earlier, name = folder / ".earlier", name.strip("<>")
        check_writable((self._earlier if self._earlier.exists() else folder) / "run.json")
        check_writable(folder / "run.json")
        given = [plain([getattr(task, "args", ()), call], 0) for call in calls]
        seen, self._paths = Counter[str](), []
        for key in map(_hash, json.loads(json.dumps(given), parse_int=float)):  # 1 is 1.0
            seen[key] += 1  # a call may stand twice in a sweep
            self._paths.append(folder / f"{name}-{_hash(key, seen[key])}.json")
        machine = environment(), type(executor).__name__
        self._stamps = [_hash(machine, arguments, _behind(arguments)) for arguments in given]
        self._released = []  # up to release 1.2, the name of a file told nothing of its call
        for path in folder.glob(f"{name}-{'?' * 20}.json"):
            with suppress(Damaged):
                self._released += [(path, run.parameters) for run in read_runs(path)]

    def reuse(self, i: int) -> Run | None:
        try:
            if self._paths[i].exists():
                return next(iter(read_runs(self._paths[i], self._stamps[i] + _SOURCE)), None)
        except Damaged as error:
            warnings.warn(f"{error}; running it again", stacklevel=4)
        return None

    def save(self, i: int, run: Run, source: str) -> None:
        for path in self._paths[i], *(p for p, given in self._released if given == run.parameters):
            if path.exists():
                self._earlier.mkdir(exist_ok=True)
                path.replace(self._earlier / f"{path.stem}-{uuid.uuid4().hex[:16]}.json")
        save_run(self._paths[i], run, self._stamps[i] + source)


def _behind(value: Any) -> Any:
    """Return what the record of some arguments leaves out: the contents of any file named there."""
    if isinstance(value, dict):
        return {name: _behind(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_behind(item) for item in value]
    if isinstance(value, str) and os.path.isfile(as_path(value)):
        with as_path(value).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return uuid.uuid4().hex if OPAQUE in str(value) else None  # such a run is never reused


@contextmanager
def open_executor(name: str, workers: int | None = None) -> Iterator[Executor | None]:
    """Open an executor for `sweep`, as a context manager.

    Parameters
    ----------
    name : str
        "serial", "dask" for a local cluster, or the address of a Dask scheduler.
    workers : int, optional
        The number of processes of the local cluster; by default one for each core.

    Yields
    ------
    concurrent.futures.Executor or None
        None for "serial".
    """
    if workers is not None and integer("workers", workers, 1) > 1 and name != "dask":
        raise ValueError(f'only the executor "dask" takes a number of workers, not {name!r}')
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
    with Client(n_workers=workers, **local) if name == "dask" else Client(name) as client:
        yield client.get_executor(pure=False)
