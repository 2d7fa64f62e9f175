"""The command without a flag, on photographs that are shaken as a camera would shake them.

The search's constants were chosen on these cases among others, so this shows its limits, and is no
held-out test. Nothing is timed, so it runs in parallel.
"""

import io
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from common import RESULTS, report
from PIL import Image
from quality import shake
from scipy import ndimage, signal
from threadpoolctl import threadpool_limits

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.experiments import photograph, sweep
from mmfista_utils.files.srgb import decoded, encoded

PICTURES = (
    "stream", "bird", "circuit", "dandelions", "foliage", "house", "mountains", "page", "room",
    "sky",
)  # fmt: skip
LENGTHS = 0, 10, 16, 24, 34, 45, 58  # pixels across the path; 0 is a sharp picture
MARGIN = 40


def path(length: int, rng: np.random.Generator) -> np.ndarray:
    """Return the PSF of a smooth random walk that spans `length` pixels, or of a good lens."""
    if length == 0:
        return mm.gaussian_psf(5, 0.6)
    seed = int(rng.integers(10_000))
    span = max(np.ptp(np.nonzero(shake(101, seed) > 1e-4), axis=1)) / 97
    return shake(2 * round(length / span / 2) + 5, seed)


def shot(
    x: np.ndarray, psf: np.ndarray, lamps: int, noise: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sharp and the shaken picture. The light is blurred, clipped and encoded."""
    light = decoded(x)
    for i, j in rng.integers(MARGIN, np.subtract(x.shape[:2], MARGIN), (lamps, 2)):
        light[i : i + 4, j : j + 4] = 40
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    x, z = (encoded(y.clip(0, 1))[inner] for y in (light, mm.degrade(light, psf, 0)))
    return x, z + noise * rng.standard_normal(z.shape)


def aligned_snr(x: np.ndarray, y: np.ndarray) -> float:
    """Return the SNR at the best shift, since no picture tells where its PSF's centre was."""
    a, b = (np.atleast_3d(image).mean(2) - image.mean() for image in (x, y))
    reach, inner = 12, np.s_[24:-24, 24:-24]
    likeness = signal.correlate(b, a[reach:-reach, reach:-reach], "valid")
    whole = reach - np.array(np.unravel_index(likeness.argmax(), likeness.shape))
    shifts = [(0, 0), *(whole + part for part in product((-0.5, 0, 0.5), repeat=2))]
    # A Fourier shift does not smooth, so it gives a noisy picture no advantage.
    spectrum = np.fft.fft2(np.atleast_3d(y), axes=(0, 1))
    moved = (np.fft.ifft2(ndimage.fourier_shift(spectrum, (*s, 0)), axes=(0, 1)) for s in shifts)
    return max(mm.snr(np.atleast_3d(x)[inner], image.real[inner]) for image in moved)


def score(picture: str, length: int) -> dict[str, Any]:
    rng = np.random.default_rng([PICTURES.index(picture), length])
    x = photograph(2046, picture).reshape(682, 3, 682, 3).mean((1, 3))
    lamps, noise = int(rng.choice([0, 0, 6])), float(rng.choice([0.002, 0.005, 0.01]))
    x, z = shot(x, psf := path(length, rng), lamps, noise, rng)
    quality = int(rng.choice([0, 92, 85]))
    with TemporaryDirectory() as folder:
        given, result = Path(folder, "in.jpg" if quality else "in.png"), Path(folder, "out.png")
        Image.fromarray(np.rint(255 * z.clip(0, 1)).astype(np.uint8)).save(given, quality=quality)
        np.save(true := Path(folder, "psf.npy"), psf)

        def run(*flags: str) -> tuple[float, str]:
            with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
                assert cli.main(["restore", str(given), str(result), *flags]) == 0
            before, after = (aligned_snr(x, mm.read_image(file)) for file in (given, result))
            return after - before, said.getvalue()

        (gain, said), (true_gain, _) = run(), run("--psf", str(true))
    return {"lamps": lamps, "gain": gain, "true_gain": true_gain, "same": "png unchanged" in said}


def row(name: str, group: list[dict[str, Any]]) -> list[object]:
    gains, true = (np.array([record[key] for record in group]) for key in ("gain", "true_gain"))
    counts = int(np.sum(gains > 1)), sum(record["same"] for record in group)
    means = f"{gains.mean():+z.1f} ({true.mean():+z.1f})"
    return [name, len(group), *counts, means, f"{gains.min():+z.1f}"]


def main() -> None:
    calls = [{"picture": p, "length": n} for p, n in product(PICTURES, LENGTHS)]
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        runs = sweep(score, calls, pool, RESULTS / "shakes_runs")
    records = [run.parameters | run.result for run in runs]
    shaken = [record for record in records if record["length"]]
    groups = {f"{n} pixels": [r for r in shaken if r["length"] == n] for n in LENGTHS[1:]}
    groups["all, without lamps"] = [record for record in shaken if not record["lamps"]]
    groups["all, with lamps"] = [record for record in shaken if record["lamps"]]
    groups["none"] = [record for record in records if not record["length"]]
    header = ["shake", "cases", "over 1 dB better", "unchanged"]
    header += ["mean gain (true PSF's)", "least gain"]
    report("shakes", header, [row(name, group) for name, group in groups.items()])


if __name__ == "__main__":
    main()
