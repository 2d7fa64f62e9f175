"""The `mmfista` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .backend.checks import Array, Shape, number
from .backend.version import __version__
from .files.picture import MAX_PIXELS, Picture
from .files.read_image import NotAnImage, as_picture, read_samples
from .files.read_psf import read_mask, read_psf
from .files.storage import as_path, check_writable, write_bytes
from .files.write_image import output_format, write_image
from .files.write_psf import psf_format, write_psf
from .operators.psf import check_fits, disc_psf, gaussian_psf, motion_psf
from .restoration.estimate_psf import estimate_psf
from .restoration.families import EstimatedPSF
from .restoration.restore import GAMMAS, Restoration, restore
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
    blur.add_argument("--psf", metavar="FILE", help="an image, .npy, .mat, or a table of numbers")
    command.add_argument(
        "--save-psf", metavar="FILE", help="write the PSF that was used: .npy, .txt, .tif or .png"
    )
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


def _with_its_blanks(picture: Picture) -> Array:
    """Return the colours and alpha, masked where a FITS file has no data."""
    z = picture.pixels if picture.alpha is None else np.dstack([picture.pixels, picture.alpha])
    if picture.metadata.fits_header is None or not (count := np.isnan(z).sum()):
        return z
    warnings.warn(f"{count:,} blank pixels were filled in", stacklevel=1)
    return np.ma.masked_array(z, np.isnan(z))


def _compare_pixel_sizes(psf_file: str, picture: Picture) -> None:
    """Warn if the file of the PSF states another pixel size than the picture's."""
    with suppress(NotAnImage):  # a table of numbers states none
        ratios = read_samples(psf_file, is_psf=True).metadata.pixels_over(picture.metadata)
        if ratios and not np.allclose(ratios, 1, rtol=0.03):
            sizes = "{:.3g} times as wide and {:.3g} times as high".format(*ratios)
            advice = "it was used as it is, so resample it to the picture's pixels"
            warnings.warn(f"the PSF's pixels are {sizes} as the picture's; {advice}", stacklevel=1)


def _restore(args: argparse.Namespace) -> str:
    """Restore a file, and return a line that says how."""
    output_format(args.output)
    check_writable(args.output, args.input, args.psf, args.mask)
    if args.save_psf is not None:
        psf_format(args.save_psf)
        check_writable(args.save_psf, args.input, args.psf, args.mask)
        if as_path(args.save_psf).resolve() == as_path(args.output).resolve():
            raise ValueError("--save-psf names the same file as OUT")
    picture = as_picture(args.input, read_samples(args.input), finite=False)
    output_format(args.output, picture.pixels.shape, picture)
    z, psf = _with_its_blanks(picture), _psf(args, picture.pixels.shape)
    if args.psf is not None:
        _compare_pixel_sizes(args.psf, picture)
    if args.save_psf is not None:
        psf_format(args.save_psf, psf)
    found = estimate_psf(z) if psf is None and args.mask is None else None
    x, extra, result = _restored(args, picture, z, found or psf)

    is_same = Path(args.input).suffix.lower() == Path(args.output).suffix.lower()
    if result.why_unchanged and is_same and not np.ma.is_masked(z):
        write_bytes(args.output, as_path(args.input).read_bytes())  # a new JPEG would differ
    else:
        write_image(args.output, x, like=replace(picture, extra=extra))
    used = None if result.why_unchanged else found.psf if found else psf
    if args.save_psf is not None and used is not None:
        write_psf(args.save_psf, used)
    elif args.save_psf is not None:
        warnings.warn(f"no PSF was used, so {args.save_psf} was not written", stacklevel=1)
    return _summary(args.output, found, result)


def _restored(
    args: argparse.Namespace, picture: Picture, z: Array, psf: Any
) -> tuple[Array, Array | None, Restoration]:
    """Return the restored pixels and further channels of data. Each may have a PSF of its own."""
    extra = [] if picture.extra is None else list(np.moveaxis(picture.extra, 2, 0))
    psfs = [psf] * (1 + len(extra))
    if extra and np.ndim(psf) == 3:
        count = np.atleast_3d(picture.pixels).shape[2] + len(extra)
        if psf.shape[2] != count:
            raise ValueError(f"the PSF has {psf.shape[2]} channels, but the image has {count}")
        psfs = np.split(psf, np.arange(count - len(extra), count), 2)
    mask = None if args.mask is None else read_mask(args.mask)
    run = partial(restore, lam=args.lam, prior=args.prior, mask=mask, drop=args.drop)
    result = run(z, psfs[0], gamma=args.gamma, says_srgb=picture.says_srgb)
    if extra and not result.why_unchanged:
        extra = [other.x for other in map(partial(run, gamma=result.gamma), extra, psfs[1:])]
    x = result.x if picture.alpha is None else result.x[..., :-1].reshape(picture.pixels.shape)
    return x, np.dstack(extra) if extra else None, result


def _summary(output: str, found: EstimatedPSF | None, result: Restoration) -> str:
    if found and result.why_unchanged:
        flags = found.flag if found.kind == "gaussian" else "--disc, --motion, --gaussian or --psf"
        return f"wrote {output} unchanged; if you know that it is blurred, give {flags}"
    if result.why_unchanged:
        return f"wrote {output} unchanged; to restore it all the same, give --lam"
    how = f"wrote {output} (lam {result.lam:.3g}, estimated noise {result.noise:.3g}, "
    how += f"gamma {result.gamma})"
    if found and found.kind == "shake":
        return f"found a camera shake; --save-psf FILE keeps its path, for --psf\n{how}"
    return f"found the blur; to repeat or adjust it, give {found.flag}\n{how}" if found else how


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
