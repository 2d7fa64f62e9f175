"""restore against tuned Wiener and Richardson-Lucy, on pictures that it was not fitted to.

Nothing is timed, so this runs in parallel.
"""

import csv
import io
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import skimage
from common import RESULTS, report
from scipy import ndimage, signal
from threadpoolctl import threadpool_limits

import mmfista_utils as mm
from mmfista_utils.experiments import photograph, sweep
from mmfista_utils.files.storage import write_text


def shake(side: int = 25, seed: int = 7) -> np.ndarray:
    """Return the trace of a smooth random walk."""
    steps = np.random.default_rng(seed).standard_normal((2, 400))
    path = np.cumsum(ndimage.gaussian_filter1d(steps, 25), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= (side / 2 - 2) / np.abs(path).max()
    trace, _, _ = np.histogram2d(path[0], path[1], side, [(-side / 2, side / 2)] * 2)
    psf = ndimage.gaussian_filter(trace, 0.5)
    return psf / psf.sum()


PICTURES = ("camera", "astronaut", "chelsea", "rocket", "grass", "cell")
BLURS = {
    "Gaussian 1.5": mm.gaussian_psf(9, 1.5),
    "Gaussian 3.6": mm.gaussian_psf(21, 3.6),
    "Gaussian 7.3": mm.gaussian_psf(40, 7.3),
    "Gaussian 16": mm.gaussian_psf(88, 16),
    "disc": mm.disc_psf(5),
    "motion": mm.motion_psf(21, 60),
    "shake": shake(),
}
NOISES = (0.002, 0.01, 0.04)


def sharp_and_blurred(picture: str, blur: str, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Blur before cropping, as a camera does."""
    whole = getattr(skimage.data, picture)() / 255
    whole = skimage.color.rgb2gray(whole) if whole.ndim == 3 else whole
    crop = tuple(slice(n // 2 - 128, n // 2 + 128) for n in whole.shape)
    return whole[crop], mm.degrade(whole, BLURS[blur], noise)[crop]


def tuned_wiener(x: np.ndarray, z: np.ndarray, psf: np.ndarray) -> float:
    pad = 2 * max(psf.shape)
    mirrored = np.pad(z, pad, "symmetric")
    return max(
        mm.snr(x, skimage.restoration.wiener(mirrored, psf, b, clip=False)[pad:-pad, pad:-pad])
        for b in np.logspace(-4, 4, 25)
    )


def tuned_richardson_lucy(x: np.ndarray, z: np.ndarray, psf: np.ndarray) -> float:
    """Solve for the margin too, which suits real borders, and stop at the best of 200 steps."""
    data = np.maximum(z, 1e-6).astype(np.float32)
    flipped = psf[::-1, ::-1].astype(np.float32)
    scene = np.pad(data, [((k - 1) // 2, k // 2) for k in psf.shape], "edge")
    frame = tuple(
        slice((k - 1) // 2, (k - 1) // 2 + n) for n, k in zip(z.shape, psf.shape, strict=True)
    )
    seen = signal.fftconvolve(np.ones_like(data), flipped)
    scores = [mm.snr(x, z)]
    while len(scores) <= 200 and scores[-1] > max(scores) - 0.05:
        ratio = data / np.maximum(signal.fftconvolve(scene, flipped[::-1, ::-1], "valid"), 1e-6)
        scene *= (signal.fftconvolve(ratio, flipped) + 1e-3) / (seen + 1e-3)
        scores.append(mm.snr(x, scene[frame]))
    return max(scores)


def score(picture: str, blur: str, noise: float) -> dict[str, Any]:
    x, z = sharp_and_blurred(picture, blur, noise)
    psf = BLURS[blur]
    with warnings.catch_warnings(action="ignore"):
        result = mm.restore(z, psf)
        others = [mm.snr(x, mm.restore(z, psf, k * result.lam).x) for k in (0.5, 2)]
        snrs = {
            "input": mm.snr(x, z),
            "wiener": tuned_wiener(x, z, psf),
            "richardson_lucy": tuned_richardson_lucy(x, z, psf),
            "tv": mm.snr(x, mm.restore(z, psf, prior="tv").x),
            "default": mm.snr(x, result.x),
            "other_lam": max(others),
        }
    return {name: round(value, 3) for name, value in snrs.items()}


def before_and_after() -> None:
    x = photograph(2048)[500:900, 1050:1550]
    z = mm.degrade(x, BLURS["shake"], 0.004)[20:-20, 20:-20]
    pair = np.hstack([z, np.ones((len(z), 8)), mm.restore(z, BLURS["shake"]).x])
    mm.write_image(RESULTS / "restore.png", pair, dtype=np.uint8)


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
    for key in ("blur", "picture", "noise"):
        for record in records:
            groups.setdefault(f"{key}: {record[key]}", []).append(record)
    rivals = ("input", "wiener", "richardson_lucy", "tv", "other_lam")
    rows = []
    for name, group in groups.items():
        leads = ([record["default"] - record[rival] for record in group] for rival in rivals)
        rows.append([name, *(f"{np.mean(lead):+z.1f} ({min(lead):+z.1f})" for lead in leads)])
    header = ["cases", "the input", "Wiener", "Richardson-Lucy", "`tv`", "λ halved or doubled"]
    report("quality", header, rows)
    before_and_after()


if __name__ == "__main__":
    main()
