"""The one runner behind every sweep: any executor, and finished runs saved as they come."""

import hashlib
import json
import platform
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backend.progress import progress_bar
from ..backend.threads import cores
from ..backend.version import __version__
from ..files.storage import PathLike, as_path
from .collecting import Runs
from .experiment import Experiment
from .fingerprint import Fingerprint, NotUnderstood, file_digest, files_read
from .measurements import measure_lam, measure_minimum, measure_race, measure_run
from .saved_runs import ONE_RUN, Damaged, Record, Run, files_behind, read_runs, save_run

_OUR_TASKS = (measure_lam, measure_minimum, measure_race, measure_run)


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
) -> Runs:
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
        A folder in which each run is saved when it ends. A run is reused only if all that it
        depends on is known to be the same: the task and what it calls, the arguments, the files
        that it reads, the versions, the machine and the kind of executor. If something cannot be
        compared, the run is computed again, and a warning names it.

    Returns
    -------
    list of Run
        In the order of `calls`. As that of `load_runs`, the list has a method `rows`.

    Examples
    --------
    >>> calls = [{"experiment": Experiment(size=32, blur=(5, 1.0), lam=1e-3)}]
    >>> [sweep(measure_minimum, calls, store="runs")[0].saved for _ in range(2)]
    [False, True]
    """
    calls = list(calls)
    name = getattr(task, "__name__", type(task).__name__)
    parameters = [_plain(call) for call in calls]
    context = [ONE_RUN, environment(), type(executor).__name__]
    reasons: set[str] = set()

    def say(reason: str) -> None:
        if reason not in reasons:
            warnings.warn(f"saved runs of {name} cannot be reused: {reason}", stacklevel=3)
        reasons.add(reason)

    def path_of(digest: str) -> Path:
        key = hashlib.sha256(json.dumps([*context, digest], sort_keys=True).encode()).hexdigest()
        return as_path(store or "") / f"{name.strip('<>')}-{key[:20]}.json"

    runs: dict[int, Run] = {}
    expected: dict[int, str] = {}
    for i, call in enumerate(calls if store else []):
        identity = _identify(task, call)
        expected[i] = identity.digest
        if identity.doubt:
            say(identity.doubt)
        elif saved := _reuse(path_of(identity.digest), parameters[i]):
            runs[i] = saved
    missing = [i for i in range(len(calls)) if i not in runs]

    def finish(i: int, outcome: _Outcome) -> None:
        runs[i] = Run(name, parameters[i], outcome.result, outcome.environment, saved=False)
        if store:
            # A run is filed under the code that made it, which on a worker may not be ours.
            digest, doubt, _ = outcome.identity
            if executor is not None and expected[i] and digest != expected[i]:
                say(doubt or "a worker has other code or versions than this process; restart it")
            save_run(path_of(digest or uuid.uuid4().hex), runs[i], outcome.files)
        bar.update()

    futures = {}
    # It appears at once, since it hides the bars of a first call that may take minutes.
    bar = progress_bar(None if missing else False, total=len(missing), desc=name, delay=0)
    try:
        if executor is None:
            for i in missing:
                finish(i, _call(task, calls[i], bool(store)))
        else:
            futures = {executor.submit(_call, task, calls[i], bool(store)): i for i in missing}
            for future in as_completed(futures):
                finish(futures[future], future.result())
    finally:
        bar.close()
        for future in futures:
            future.cancel()
    return Runs(runs[i] for i in range(len(calls)))


class _Identity(NamedTuple):
    digest: str = ""  # of a task and its arguments; empty if there is a doubt
    doubt: str = ""
    is_ours: bool = True


class _Outcome(NamedTuple):
    result: Record
    environment: Record
    identity: _Identity
    files: Record


def _identify(task: Callable[..., Record], call: Record) -> _Identity:
    try:
        found = Fingerprint(task, dict(sorted(call.items())), environment()["versions"])
    except NotUnderstood as error:
        return _Identity(doubt=str(error))
    return _Identity(found.digest, is_ours=found.are_ours and task in _OUR_TASKS)


def _call(task: Callable[..., Record], call: Record, is_stored: bool) -> _Outcome:
    """Run one call, here or on a worker. Our own tasks read only the files of an `Experiment`."""
    identity = _identify(task, call) if is_stored else _Identity()
    watch: Any = nullcontext({}) if identity.is_ours else files_read()
    with watch as files:
        result = task(**call)
    return _Outcome(_plain(result), environment(), identity, files)


def _plain(value: Record) -> Record:
    """Return `value` as it would come back from a saved file."""

    def convert(item: Any) -> Any:
        if isinstance(item, Experiment):
            return item.describe()
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, partial):
            given = [
                *map(_short, item.args),
                *(f"{k}={_short(v)}" for k, v in item.keywords.items()),
            ]
            return f"{convert(item.func)}({', '.join(given)})" if given else convert(item.func)
        if callable(item):
            named = item if hasattr(item, "__qualname__") else type(item)
            return f"{getattr(named, '__module__', None)}.{named.__qualname__}"
        raise TypeError(f"a sweep cannot record a {type(item).__name__}")

    return json.loads(json.dumps(value, default=convert))


def _short(value: object) -> str:
    return repr(value) if isinstance(value, int | float | str | None) else type(value).__name__


def _reuse(path: Path, parameters: Record) -> Run | None:
    if not path.exists():
        return None
    try:
        (run,) = read_runs(path)
    except Damaged as error:
        warnings.warn(f"{error}; running it again", stacklevel=3)
        return None
    same_files = all(file_digest(file) == old for file, old in files_behind(path).items())
    return run if run.parameters == parameters and same_files else None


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
