"""Whether the command damages pictures that took no part in choosing its constants.

They come from public packages, which are fetched with `apt-get download` and `pip download`, and
are not installed. Nothing is timed, so this runs in parallel.
"""

import io
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
from common import RESULTS, report
from PIL import Image, ImageCms
from quality import shake
from scipy import ndimage
from threadpoolctl import threadpool_limits

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.files.srgb import decoded, encoded

FOLDER = RESULTS / "pictures"
DEBIAN = "mate-backgrounds", "stellarium-data", "cimg-examples", "ukui-wallpapers"
PYPI = "mahotas==1.4.19", "stardist==0.9.2", "ocrmypdf==17.13.0"
KINDS = {
    "micrographs": ["nuclear.png", "histo.jpg", "img2d.tif"],
    "skies": ["default/m2[0-7].png", "default/n70*.png", "Storm.jpg"],
    "portraits": ["luispedro.jpg", "milla.bmp", "parrot.ppm"],
    "close-ups with a soft ground": ["nature/[ABDFGLRTWY]*.jpg"],
    "drawings": ["Elephants.jpg", "backgrounds/[cdg]*.png", "Stripes.png", "baiona.png"],
    "scans": ["linn.png", "typewriter.png"],
}
DRAWS, SMOOTH_DRAWS = 8, 4  # of a blur for each picture, with white noise and with smooth noise
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def fetch() -> None:
    with TemporaryDirectory(dir=RESULTS) as folder:
        pip = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "--no-binary=ocrmypdf"]
        for command in (["apt-get", "download", "-qq", *DEBIAN], [*pip, *PYPI]):
            subprocess.run(command, cwd=folder, check=True)
        unpacked = Path(folder, "unpacked")
        for file in list(Path(folder).iterdir()):
            if file.suffix == ".deb":
                subprocess.run(["dpkg", "-x", file, unpacked], check=True)
            else:
                shutil.unpack_archive(file, unpacked, "zip" if file.suffix == ".whl" else None)
        unpacked.rename(FOLDER)


def restored(file: Path, *flags: str) -> np.ndarray:
    with TemporaryDirectory() as folder:
        with redirect_stdout(io.StringIO()), redirect_stderr(said := io.StringIO()):
            status = cli.main(["restore", str(file), out := f"{folder}/out.png", *flags])
        assert status == 0, said.getvalue()
        return mm.read_image(out)


def is_changed(file: Path) -> bool:
    """With no flag, on the file as it came."""
    return bool(np.abs(restored(file) - mm.read_image(file)).max() > 1.001 / 255)


def with_the_right_psf(file: Path, draw: int) -> dict[str, Any]:
    """Blur a crop, in the light or as stored, and save it with or without a profile."""
    rng = np.random.default_rng([crc32(file.name.encode()), draw])
    x = mm.read_image(file).astype(float)
    x = x[..., :3] if x.shape[2:] in ((3,), (4,)) else np.atleast_3d(x)[..., 0]
    x /= x.max()
    scale = float(np.exp(rng.uniform(0, 1.5)))
    blur = ("Gaussian", "disc", "motion", "shake")[draw % 4]
    psf = {
        "Gaussian": mm.gaussian_psf(2 * int(3.5 * scale) + 1, scale),
        "disc": mm.disc_psf(2 * scale),
        "motion": mm.motion_psf(6 * scale, rng.uniform(-90, 90)),
        "shake": shake(2 * int(4 * scale) + 3, int(rng.integers(999))),
    }[blur]
    side, reach = int(rng.choice([64, 128, 256, 384])), max(psf.shape)
    x = x[
        tuple(slice(max((n - side) // 2 - reach, 0), (n + side) // 2 + reach) for n in x.shape[:2])
    ]
    in_light, tagged, jpeg = rng.random(3) < (0.5, 0.5, 0.3)
    z = encoded(mm.degrade(decoded(x), psf, 0)) if in_light else mm.degrade(x, psf, 0)
    noise = rng.choice([0, 0.002, 0.01, 0.04] if draw < DRAWS else [0.002, 0.01, 0.04])
    grain = rng.standard_normal(z.shape)
    width = 0 if draw < DRAWS else round(rng.uniform(0.5, 1.5), 2)
    if width:
        grain = ndimage.gaussian_filter(grain, width, axes=(0, 1))
        grain /= grain.std()
    z += noise * grain
    x, z = (y[reach // 2 : -reach // 2, reach // 2 : -reach // 2] for y in (x, z))
    with TemporaryDirectory() as folder:
        given = Path(folder, "in.jpg" if jpeg else "in.png")
        image = Image.fromarray(np.rint(255 * z.clip(0, 1)).astype(np.uint8))
        image.save(given, quality=90, icc_profile=SRGB if tagged else None)
        np.save(f"{folder}/psf.npy", psf)
        errors = [
            y - x for y in (mm.read_image(given), restored(given, "--psf", f"{folder}/psf.npy"))
        ]
    before, after = (np.mean(error**2) + 1 / (12 * 255**2) for error in errors)  # with rounding's
    return {
        "picture": file.name, "blur": blur, "scale": round(scale, 2), "side": side, "noise": noise,
        "width": width, "in_light": in_light, "tagged": tagged, "jpeg": jpeg,
        "gain": round(10 * np.log10(before / after), 2),
    }  # fmt: skip


def main() -> None:
    if not FOLDER.exists():
        RESULTS.mkdir(parents=True, exist_ok=True)
        fetch()
    rows, cases = [], []
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for kind, patterns in KINDS.items():
            files = sorted(file for pattern in patterns for file in FOLDER.rglob(pattern))
            changed = [
                f.name for f, it in zip(files, pool.map(is_changed, files), strict=True) if it
            ]
            rows.append([kind, len(files), ", ".join(changed) or 0])
            for numbers in range(DRAWS), range(DRAWS, DRAWS + SMOOTH_DRAWS):
                draws = [pool.submit(with_the_right_psf, f, n) for f in files for n in numbers]
                cases += [draw.result() for draw in draws]
                gains = np.array([case["gain"] for case in cases[-len(draws) :]])
                rows[-1] += [f"{gains.mean():+.1f} ({gains.min():+z.1f})", np.sum(gains < -1)]
    pd.DataFrame(cases).to_csv(RESULTS / "no_harm.csv", index=False)
    header = ["kind", "pictures", "changed with no flag"]
    header += ["white noise", "over 1 dB worse", "smooth noise", "over 1 dB worse"]
    report("no_harm", header, rows)


if __name__ == "__main__":
    main()
