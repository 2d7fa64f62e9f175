"""The same experiments on many pictures."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..files.storage import PathLike
from .comparison import compare, pictures_of
from .experiment import Experiment, name_of
from .measurements import measure_lam, measure_minimum
from .saved_runs import Record, Run
from .sweeps import sweep


def survey_cases(
    images: Sequence[str],
    size: int,
    blurs: Sequence[tuple[int, float]],
    noises: Sequence[float],
    seed: int = 0,
    store: PathLike | None = None,
    tol: float = 7e-5,
) -> list[Record]:
    """Set up each blur and noise level on each picture, with its own lambda and F*.

    Lambda has the best SNR on the central 512 x 512 pixels, which is far quicker to find than on a
    large picture as a whole.

    Parameters
    ----------
    images, blurs, noises : sequence
        The values of `image`, `blur` and `noise` in `Experiment`.
    size, seed : int
        As in `Experiment`.
    store : path-like, optional
        As in `sweep`.
    tol : float
        Of `solve`, for F*. The default is ample down to a threshold of 0.1 %.

    Returns
    -------
    list of dict
        The "experiment" and the "minimum" of each case, as `measure_race` takes them.
    """
    cases = [Experiment(i, size, b, n, seed=seed) for i in images for n in noises for b in blurs]
    sides = (min(size, max(512, *case._psf().shape)) for case in cases)
    crops = [{"experiment": replace(c, size=side)} for c, side in zip(cases, sides, strict=True)]
    found = zip(cases, sweep(measure_lam, crops, store=store), strict=True)
    calls = [{"experiment": replace(case, lam=run.result["best"])} for case, run in found]
    minima = sweep(measure_minimum, [{**call, "tol": tol} for call in calls], store=store)
    return [{**call, "minimum": run.result} for call, run in zip(calls, minima, strict=True)]


def by_picture(
    runs: Iterable[Run], percent: float | str, measure: str = "work"
) -> dict[str, dict[str, list[float]]]:
    """Set each labelled entrant against the FISTA of its own race, picture by picture.

    Parameters
    ----------
    runs : iterable of Run
        Of `measure_race`. Others are ignored.
    percent, measure : float or str, str
        As in `compare`.

    Returns
    -------
    dict
        For each label, and in it for each picture's name, the change in % in each of its races.
    """
    changes: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        if run.task == "measure_race":
            (picture,) = pictures_of([run])
            for label, comparison in compare([run], percent, measure).items():
                changes[label][name_of(*picture)].append(comparison.percent)
    return {label: dict(pictures) for label, pictures in changes.items()}
