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

from ..backend.checks import integer
from ..backend.progress import progress_bar
from ..backend.threads import cores
from ..backend.version import __version__
from ..files.storage import PathLike, as_path, check_writable
from .results import Record
from .rows import Runs
from .saved_runs import Damaged, Run, plain, read_runs, save_run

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
    calls = list(calls)
    parameters = [plain(call, _LONGEST) for call in calls]
    name = getattr(getattr(task, "func", task), "__name__", type(task).__name__)
    if resume and not store:
        raise ValueError("only a sweep with a store can resume")
    record = _Store(as_path(store), task, name, calls, executor) if store else None
    runs = {i: run for i in range(len(calls)) if record and resume and (run := record.reuse(i))}
    missing = [i for i in range(len(calls)) if i not in runs]

    def finish(i: int, result: Record, machine: Record, source: str) -> None:
        runs[i] = Run(name, parameters[i], result, machine, saved=False)
        if record:
            record.save(i, runs[i], source)
        bar.update()

    # It appears at once, since it hides the bars of a first call that may take minutes.
    with progress_bar(None if missing else False, total=len(missing), desc=name, delay=0) as bar:
        futures = {executor.submit(_call, task, calls[i]): i for i in missing} if executor else {}
        try:
            for future in as_completed(futures):
                if not (record and future.exception()):  # a failure waits until the rest are saved
                    finish(futures[future], *future.result())
            for future in futures:
                future.result()
        finally:
            for future in futures:
                future.cancel()
        for i in () if executor else missing:
            finish(i, *_call(task, calls[i]))
    return Runs(runs[i] for i in range(len(calls)))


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
        bound = plain(task).partition("(")[2]  # the arguments of a partial
        seen, self._paths = Counter[str](), []
        for key in (_hash(bound, plain(call, 0)) for call in calls):
            seen[key] += 1  # a call may stand twice in a sweep
            self._paths.append(folder / f"{name}-{_hash(key, seen[key])}.json")
        machine = environment(), type(executor).__name__
        self._stamps = [_hash(machine, _files_in(call)) for call in calls]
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


def _files_in(call: Record) -> dict[str, str]:
    """Return the digest of each file, such as a picture, that an argument names."""
    found = {}
    for name, value in call.items():
        if isinstance(value, str | os.PathLike) and os.path.isfile(as_path(value)):
            with as_path(value).open("rb") as file:
                found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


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
