"""Time and memory of solve from 512 to 8192 pixels a side, of restore and of estimate_psf."""

import subprocess
import sys
from functools import partial

import numpy as np
from common import RESULTS, clocked, fresh, report, tiled

import mmfista_utils as mm

PSF = mm.gaussian_psf(40, 7.3)


def time_solve(side: int) -> float:
    z = mm.degrade(tiled(side, side), PSF)
    times = []
    for _ in range(3 if side < 8192 else 1):
        seconds, result = clocked(lambda: mm.solve(mm.deblurring_problem(z, PSF, 1.7e-4)))
        assert result.converged
        times.append(seconds)
        del result
    return float(np.median(times))


def time_restore(shape: tuple[int, ...], psf: np.ndarray) -> float:
    x = tiled(*shape[:2])
    if len(shape) == 3:  # tint by other parts of the picture, so that the chroma has detail too
        x = np.dstack([0.8 * x + 0.2 * x[::-1], x, 0.8 * x + 0.2 * x[:, ::-1]])
    z = mm.degrade(x, psf)
    del x
    return clocked(lambda: mm.restore(z, psf))[0]


def time_search(height: int, width: int) -> tuple[float, str]:
    """The slowest case: a colour picture in sRGB, which is searched as stored and as light."""
    from quality import shake  # here, since its libraries would add to the other rows' memory

    from mmfista_utils.files.srgb import decoded, encoded

    z = encoded(mm.degrade(decoded(tiled(2048, 2048)), shake(), 0.001))[:height, :width]
    z = np.tile(z, (1 + height // 2048, 1 + width // 2048))[:height, :width]
    z = np.dstack([z, z, z])
    took, found = clocked(lambda: mm.estimate_psf(z))
    return took, found.kind


def main() -> None:
    import matplotlib.pyplot as plt

    sides = [512, 1024, 2048, 4096, 8192]
    seconds, peaks = np.transpose([fresh(time_solve, side) for side in sides])
    pixels = np.square(sides) / 1e6
    rows = [
        [side, f"{t:.2f} s", f"{t / n:.2f} s", f"{peak:.0f} MB"]
        for side, n, t, peak in zip(sides, pixels, seconds, peaks, strict=True)
    ]
    report("scaling", ["side", "`solve`", "per megapixel", "peak memory"], rows)

    fig, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for ax, values, label in zip(
        axes, (seconds, peaks), ("time (s)", "peak memory (MB)"), strict=True
    ):
        ax.loglog(pixels, values, "o-", color="#0072B2", label="solve")
        ax.loglog(pixels, pixels * values[-1] / pixels[-1], "k:", label="proportional to pixels")
        ax.set(xlabel="megapixels", ylabel=label)
    axes[0].legend(frameon=False)
    fig.savefig(RESULTS / "scaling.png", dpi=100)

    rows = []
    for name, psf in {"(a)": PSF, "motion, 15 pixels at 30°": mm.motion_psf(15, 30)}.items():
        for shape in [(1021, 1031), (2048, 2048), (3000, 4000, 3)]:
            took, peak = fresh(time_restore, shape, psf)
            each = f"{took / np.prod(shape) * 1e6:.2f} s"
            rows.append(
                [name, " x ".join(map(str, shape)), f"{took:.1f} s", each, f"{peak:.0f} MB"]
            )
    command = partial(
        subprocess.run, [sys.executable, "-m", "mmfista_utils", "--version"], check=True
    )
    start = np.median([clocked(partial(command, capture_output=True))[0] for _ in range(5)])
    rows.append(["", "starting the command", f"{start:.2f} s", "", ""])
    header = ["blur", "shape", "`restore`", "per million samples", "peak memory"]
    report("restore_speed", header, rows)

    rows = []
    for height, width in (1000, 1500), (3000, 4000), (6000, 8000), (10_300, 15_500):
        (took, kind), _ = fresh(time_search, height, width)
        rows.append([f"{height * width / 1e6:.1f}", f"{took:.1f} s", kind])
    report("search_speed", ["megapixels", "`estimate_psf`", "found"], rows)


if __name__ == "__main__":
    main()
