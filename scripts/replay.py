"""Run by a kernel before a notebook, this makes `sweep` serve the runs in data/paper_scale.

So `refresh.py --replay` can renew the full-size copies after their code has changed, and leave the
published timings as they are. What was never published, such as Figure 1's races, is computed.
"""

from pathlib import Path
from typing import Any

from mmfista_utils import experiments
from mmfista_utils.experiments.rows import Runs
from mmfista_utils.experiments.saved_runs import plain
from mmfista_utils.notebook import bundled


def _identity(task: str, parameters: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return what tells calls apart. F* follows from the rest, up to its last digits."""
    return task, {k: v for k, v in parameters.items() if k not in ("minimum", "entrants")}


def _has_the_entrants(run: experiments.Run, call: dict[str, Any]) -> bool:
    if "entrants" not in call:
        return True
    raced = {h["entrant"]: h["options"] for h in experiments.race_result([run])["runs"][1:]}
    wanted = [label for label in call["entrants"] if label != "FISTA"]
    labelled = {name for name, options in raced.items() if options.get("label", name)}
    return len(raced) == len(wanted) and labelled <= set(wanted)


def _replayed(
    task: Any, calls: Any, executor: Any = None, store: Any = "", resume: bool = False,
    sweep: Any = experiments.sweep,
) -> Runs:  # fmt: skip
    path = bundled(f"data/paper_scale/{Path(store).name}.json")
    published = experiments.load_runs(path) if path.exists() else []
    published = [run for run in published if run.task == task.__name__]
    if not published:
        return sweep(task, calls, executor, store, resume)
    runs = Runs()
    for call in calls:
        wanted = _identity(task.__name__, plain(call))
        found = [run for run in published if _identity(run.task, run.parameters) == wanted]
        found = [run for run in found if _has_the_entrants(run, call)]
        if len(found) != 1:
            raise ValueError(f"{len(found)} published runs match {wanted}; use --paper")
        runs += found
    return runs


experiments.sweep = _replayed  # type: ignore[assignment]
