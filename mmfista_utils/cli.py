"""The `mmfista` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from .backend.checks import Array, Shape, number
from .backend.version import __version__
from .files.picture import MAX_PIXELS, Picture
from .files.read_image import read_picture_with_gaps
from .files.read_psf import read_mask, read_psf
from .files.storage import as_path, atomic, check_writable
from .files.write_image import output_format, write_image
from .operators.psf import check_fits, disc_psf, gaussian_psf, motion_psf
from .restoration.estimate_psf import estimate_psf
from .restoration.restore import GAMMAS, Job
from .solvers.monitor import DivergenceError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mmfista: {message} (see {self.prog} --help)\n")


def weight(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mmfista", description="Multilevel FISTA for image restoration.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    command = commands.add_parser(
        "restore",
        help="deblur or fill in an image",
        description=f"Restore an image of up to {MAX_PIXELS:,} pixels. With neither a blur nor a "
        "mask given, the blur is estimated from the image. Lengths are in pixels.",
    )
    command.add_argument("input", metavar="IN", help="PNG, JPEG, TIFF, FITS, .npy and more")
    command.add_argument("output", metavar="OUT", help="its extension chooses the format")
    blur = command.add_mutually_exclusive_group()
    blur.add_argument(
        "--gaussian", nargs="+", type=float, metavar="N",
        help="SIZE SIGMA, or HEIGHT WIDTH SIGMA_Y SIGMA_X",
    )  # fmt: skip
    blur.add_argument("--disc", type=float, metavar="RADIUS", help="defocus")
    blur.add_argument("--motion", nargs=2, type=float, metavar=("LENGTH", "DEGREES"))
    blur.add_argument("--psf", metavar="FILE", help="an image, .npy, or a table of numbers")
    command.add_argument("--mask", metavar="FILE", help="white where observed, black where missing")
    command.add_argument("--lam", type=weight, default="auto", help="the prior's weight [auto]")
    command.add_argument(
        "--prior", choices=("blend", "tv", "wavelet"), default="blend",
        help="tv suits pictures with edges; wavelet is the paper's plain model [blend]",
    )  # fmt: skip
    command.add_argument(
        "--gamma", choices=GAMMAS, default="auto",
        help="srgb restores the light behind the values, as a photograph needs [auto]",
    )  # fmt: skip
    command.add_argument(
        "--no-drop", action="store_false", dest="drop",
        help="treat clipped, hot, dead, blank and transparent pixels as data",
    )  # fmt: skip

    command = commands.add_parser("reproduce", help="regenerate Figure 1 and Table 1")
    command.add_argument("--out", required=True, metavar="DIR", help="for notebooks and results")
    command.add_argument(
        "-p", nargs=2, action="append", default=[], dest="parameters", metavar=("NAME", "VALUE"),
        help="set a notebook parameter, for example -p size 2048",
    )  # fmt: skip
    return parser


def _psf(args: argparse.Namespace, shape: Shape) -> Array | None:
    """Return the PSF that was asked for, checking its size before building it."""
    if args.gaussian is not None:
        if len(args.gaussian) not in (2, 4):
            raise ValueError("--gaussian takes SIZE SIGMA, or HEIGHT WIDTH SIGMA_Y SIGMA_X")
        half = len(args.gaussian) // 2
        sizes, sigmas = args.gaussian[:half], args.gaussian[half:]
        if not all(size.is_integer() for size in sizes):
            raise ValueError("--gaussian takes a whole size first, then sigma")
        if min(sigmas) > max(sizes):
            warnings.warn("--gaussian takes the size first; this sigma exceeds it", stacklevel=1)
        size = (int(sizes[0]), int(sizes[-1]))
        check_fits(size, shape)
        return gaussian_psf(size, (sigmas[0], sigmas[-1]))
    if args.disc is not None:
        check_fits((2 * int(number("radius", args.disc, above=0)),) * 2, shape)
        return disc_psf(args.disc)
    if args.motion is not None:
        length = number("length", args.motion[0], above=0)
        angle = np.radians(number("angle", args.motion[1] % 360))
        check_fits((int(length * abs(np.sin(angle))), int(length * abs(np.cos(angle)))), shape)
        return motion_psf(*args.motion)
    return None if args.psf is None else read_psf(args.psf)


def _gamma(asked: str, job: Job, picture: Picture) -> tuple[str, str]:
    """Return the gamma to use, and the reason."""
    if asked != "auto":
        return asked, "as asked"
    if fitting := job.fitting_gamma():
        return fitting, "it fits better than " + ("none" if fitting == "srgb" else "srgb")
    if picture.dtype == np.uint8 and picture.metadata.names_a_camera():
        return "srgb", "the fit cannot tell, and the file names a camera"
    return "none", "the fit cannot tell, so the values are taken as stored"


def _restore(args: argparse.Namespace) -> str:
    """Restore a file, and return a line that says how."""
    output_format(args.output)
    check_writable(args.output, args.input, args.psf, args.mask)
    picture = read_picture_with_gaps(args.input)
    output_format(args.output, picture)
    psf = _psf(args, picture.pixels.shape)
    mask = None if args.mask is None else read_mask(args.mask)
    how = ""
    if psf is None and mask is None:
        found = estimate_psf(picture.pixels)
        if found.kind == "none":
            if Path(args.input).suffix.lower() == Path(args.output).suffix.lower():
                with atomic(args.output) as temporary:  # encoding a JPEG again would change it
                    temporary.write_bytes(as_path(args.input).read_bytes())
            else:
                write_image(args.output, picture.pixels, like=picture)
            advice = "if you know the blur, give --disc, --motion, --gaussian or --psf"
            return f"wrote {args.output} unchanged, with no blur found: {found.reason}; {advice}"
        if found.kind == "gaussian":
            doubt = "a scene that is soft by itself looks the same, so compare before and after"
            warnings.warn(f"the blur seems Gaussian, but {found.reason or doubt}", stacklevel=1)
        psf, how = found.psf, f"found the blur; to repeat or adjust it, give {found.flag}\n"

    # Further channels of data are restored one by one, each with its PSF if there are several.
    extra = [] if picture.extra is None else list(np.moveaxis(picture.extra, 2, 0))
    psfs = [psf] * (1 + len(extra))
    if extra and psf is not None and psf.ndim == 3:
        colours = np.atleast_3d(picture.pixels).shape[2]
        psfs = [*np.split(psf, colours + np.arange(len(extra)), axis=2)]
    first = picture.pixels if picture.alpha is None else np.dstack([picture.pixels, picture.alpha])
    jobs = [Job(z, own, mask, args.drop) for z, own in zip([first, *extra], psfs, strict=True)]
    gamma, reason = _gamma(args.gamma, jobs[0], picture)
    result, *others = (job.run(args.lam, args.prior, gamma, progress=None) for job in jobs)

    x = result.x if picture.alpha is None else result.x[..., :-1].reshape(picture.pixels.shape)
    if others:
        picture = replace(picture, extra=np.dstack([other.x for other in others]))
    write_image(args.output, x, like=picture)
    figures = f"lam {result.lam:.3g}, estimated noise {result.noise:.3g}"
    return f"{how}wrote {args.output} ({figures}); gamma {gamma}: {reason}"


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a file name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        if args.command == "restore":
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always", UserWarning)
                summary = _restore(args)
            for note in dict.fromkeys(str(note.message) for note in notes):
                print(f"mmfista: note: {note}", file=sys.stderr)
            print(summary)
        else:
            from .notebook.running import reproduce

            reproduce(args.out, dict(args.parameters))
    except (ValueError, OSError, MemoryError, DivergenceError) as error:
        print("mmfista:", *(str(error) or "out of memory").split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mmfista: interrupted", file=sys.stderr)
        return 130
    return 0
