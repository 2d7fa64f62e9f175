"""restore against a tuned Wiener filter, on pictures that its constants were not fitted to.

Nothing is timed, so this runs in parallel; it resumes if interrupted.
"""

import csv
import io
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import skimage
from common import RESULTS, report
from threadpoolctl import threadpool_limits

import mmfista_utils as mm
from mmfista_utils.experiments import sweep
from mmfista_utils.files.storage import write_text

PICTURES = ("camera", "astronaut", "chelsea", "rocket")
BLURS = ((9, 1.5), (21, 3.6), (40, 7.3), (88, 16))
NOISES = (0.002, 0.01, 0.04)


def tuned_wiener(x: np.ndarray, z: np.ndarray, psf: np.ndarray) -> float:
    pad = 2 * len(psf)
    mirrored = np.pad(z, pad, "symmetric")
    return max(
        mm.snr(x, skimage.restoration.wiener(mirrored, psf, b, clip=False)[pad:-pad, pad:-pad])
        for b in np.logspace(-4, 4, 25)
    )


def score(picture: str, blur: tuple[int, float], noise: float) -> dict[str, Any]:
    whole = getattr(skimage.data, picture)() / 255
    whole = skimage.color.rgb2gray(whole) if whole.ndim == 3 else whole
    crop = tuple(slice(n // 2 - 128, n // 2 + 128) for n in whole.shape)
    x, psf = whole[crop], mm.gaussian_psf(*blur)
    z, real = mm.degrade(x, psf, noise), mm.degrade(whole, psf, noise)[crop]
    wiener = tuned_wiener(x, z, psf)
    row = {
        "wiener_snr": wiener,
        "wavelet": mm.snr(x, mm.restore(z, psf, prior="wavelet").x) - wiener,
    }
    for prior, factors in (("blend", (1 / 4, 1 / 2, 2, 4)), ("tv", (1 / 3, 3))):
        result = mm.restore(z, psf, prior=prior)
        others = [mm.snr(x, mm.restore(z, psf, k * result.lam, prior=prior).x) for k in factors]
        own = mm.snr(x, result.x)
        row |= {prior: own - wiener, f"{prior}_regret": max(own, *others) - own}
    row["real_border"] = mm.snr(x, mm.restore(real, psf).x) - tuned_wiener(x, real, psf)
    return {name: round(value, 3) for name, value in row.items()}


def main() -> None:
    calls = [{"picture": p, "blur": b, "noise": n} for p, b, n in product(PICTURES, BLURS, NOISES)]
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        runs = sweep(score, calls, pool, RESULTS / "quality_runs")
    records = [run.parameters | run.result for run in runs]
    writer = csv.DictWriter(text := io.StringIO(), list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    write_text(RESULTS / "quality.csv", text.getvalue())

    groups = {"all": records}
    for key in ("picture", "blur", "noise"):
        for record in records:
            groups.setdefault(f"{key} {record[key]}", []).append(record)
    rows = []
    for name, group in groups.items():
        column = {key: np.array([record[key] for record in group]) for key in runs[0].result}
        gains = [column[key] for key in ("blend", "tv", "wavelet", "real_border")]
        regrets = [column[key] for key in ("blend_regret", "tv_regret")]
        rows.append(
            [name, *(f"{gain.mean():+.2f} ({gain.min():+.2f})" for gain in gains)]
            + [f"{regret.max():.2f} ({np.sum(regret > 0.3)} of {len(group)})" for regret in regrets]
        )
    header = ["cases", "`blend`", "`tv`", "`wavelet`", "`blend`, real border"]
    report("quality", [*header, "`blend`: lost to the best lambda", "`tv`: the same"], rows)


if __name__ == "__main__":
    main()
