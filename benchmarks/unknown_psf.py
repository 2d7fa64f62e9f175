"""`estimate_psf`, and `restore` with what it finds, on pictures that it was not tuned on.

Its limits were chosen on our own photographs. Here every photograph of scikit-image's that is large
enough gets sixteen seeded blurs before it is cropped, then noise, 8 bits, and half of the time
JPEG. Nothing is timed, so this runs in parallel.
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
from PIL import Image
from quality import shake
from scipy import ndimage
from threadpoolctl import threadpool_limits

import mmfista_utils as mm
from mmfista_utils.experiments import sweep
from mmfista_utils.files.storage import write_text

PICTURES = (
    "astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "gravel",
    "hubble_deep_field", "immunohistochemistry", "moon", "retina", "rocket", "stereo_motorcycle",
)  # fmt: skip
FAMILIES = ("disc", "motion", "gaussian")
BLURS = 4 * FAMILIES + ("sharp", "sharp", "shake", "varying")


def draw(blur: str, rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """Return a PSF of that kind, with its size spread evenly in the logarithm, and its name."""

    def between(low: float, high: float) -> float:
        return round(low * (high / low) ** rng.random(), 2)

    if blur in ("disc", "varying"):
        return mm.disc_psf(radius := between(2, 30 if blur == "disc" else 12)), f"{radius}"
    if blur == "motion":
        length, angle = between(5, 80), int(rng.integers(-90, 90))
        return mm.motion_psf(length, angle), f"{length} {angle}"
    if blur == "gaussian":
        sigma = between(1, 8)
        return mm.gaussian_psf(2 * int(4 * sigma) + 1, sigma), f"{sigma}"
    return (shake(21, int(rng.integers(99))) if blur == "shake" else np.ones((1, 1))), ""


def score(picture: str, number: int) -> dict[str, Any]:
    rng, blur = np.random.default_rng([PICTURES.index(picture), number]), BLURS[number]
    x = getattr(skimage.data, picture)()
    x = (x[0] if isinstance(x, tuple) else x) / 255
    x = skimage.color.rgb2gray(x) if x.ndim == 3 else x
    psf, size = draw(blur, rng)
    z = mm.degrade(x, psf, 0)
    if blur == "varying":  # a sharp subject of a sixth of the frame, before a defocused ground
        down, across = np.ogrid[: len(x), : x.shape[1]]
        subject = np.hypot(down - len(x) / 2, across - 0.45 * x.shape[1]) < 110
        z += ndimage.gaussian_filter(1.0 * subject, 8) * (x - z)
    noise, quality = rng.choice([0.002, 0.005, 0.01]), int(rng.choice([0, 0, 92, 85]))
    crop = tuple(slice(max(n // 2 - 256, 16), min(n // 2 + 256, n - 16)) for n in x.shape)
    x, z = x[crop], (z + noise * rng.standard_normal(z.shape))[crop]
    image = Image.fromarray(np.rint(255 * z.clip(0, 1)).astype(np.uint8))
    image.save(file := io.BytesIO(), "JPEG" if quality else "PNG", quality=quality)
    z = np.asarray(Image.open(file)) / 255

    def gain(psf: Any) -> float:
        with warnings.catch_warnings(action="ignore"):
            return round(mm.snr(x, mm.restore(z, psf).x.clip(0, 1)) - mm.snr(x, z), 2)

    found = mm.estimate_psf(z)
    return {
        "blur": blur, "size": size, "noise": float(noise), "jpeg": quality,
        "found": found.flag or found.kind, "reason": found.reason,
        "gain": (unasked := gain(found)),
        "asked": gain(found.psf) if found.kind == "gaussian" else unasked,
        "true_gain": gain(psf) if blur in FAMILIES else 0.0,
    }  # fmt: skip


def row(name: str, group: list[dict[str, Any]], key: str = "gain") -> list[object]:
    gains, true = (np.array([record[k] for record in group]) for k in (key, "true_gain"))
    known = group[0]["blur"] in FAMILIES
    return [
        name, len(group), sum(record["found"] == "none" for record in group),
        f"{np.mean(gains > true - 0.5):.0%}" if known else "",
        f"{gains.mean():+.1f}" + f" ({true.mean():+.1f})" * known,
        int(np.sum(gains < -1)), f"{gains.min():+z.1f}",
    ]  # fmt: skip


def main() -> None:
    calls = [{"picture": p, "number": n} for p, n in product(PICTURES, range(len(BLURS)))]
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        runs = sweep(score, calls, pool, RESULTS / "unknown_psf_runs")
    records = [{"picture": run.parameters["picture"]} | run.result for run in runs]
    writer = csv.DictWriter(text := io.StringIO(), list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    write_text(RESULTS / "unknown_psf.csv", text.getvalue())

    rows = [row(blur, [r for r in records if r["blur"] == blur]) for blur in dict.fromkeys(BLURS)]
    gaussians = [record for record in records if record["blur"] == "gaussian"]
    rows.append(row("gaussian, with the flag that the note names", gaussians, "asked"))
    known = [record for record in records if record["blur"] in ("disc", "motion")]
    rows.append(row("disc and motion, as PNG", [r for r in known if not r["jpeg"]]))
    rows.append(row("disc and motion, as JPEG", [r for r in known if r["jpeg"]]))
    header = ["blur", "cases", '"none"', "within 0.5 dB of the true PSF", "mean gain (true PSF's)"]
    report("unknown_psf", [*header, "over 1 dB worse than the input", "least gain"], rows)


if __name__ == "__main__":
    main()
