"""The `mmfista` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np
from scipy.ndimage import distance_transform_edt

from .backend.checks import Array, Shape, number
from .backend.version import __version__
from .files.picture import MAX_PIXELS, Picture
from .files.read_image import NotAnImage, read_picture_with_gaps, read_samples
from .files.read_psf import read_mask, read_psf
from .files.storage import as_path, check_writable, write_bytes
from .files.write_image import output_format, write_image
from .files.write_psf import psf_format, write_psf
from .operators.psf import check_fits, disc_psf, gaussian_psf, motion_psf
from .restoration.diagnostics import RINGS
from .restoration.estimate_psf import SOFT, estimate_psf
from .restoration.restore import GAMMAS, Job
from .solvers.monitor import DivergenceError

_NAMES = {"disc": "a defocus", "motion": "a motion", "gaussian": "Gaussian", "shake": "a shake"}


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


def _without_blanks(picture: Picture) -> tuple[Picture, Array]:
    """Give each blank pixel the value of its nearest neighbour, and return where they were."""
    blank = np.isnan(picture.pixels) & picture.metadata.nan_is_blank
    if not blank.any():
        return picture, blank
    if blank.all():
        raise ValueError("every pixel of the picture is blank (NaN)")
    warnings.warn(f"{np.count_nonzero(blank):,} blank pixels were filled in", stacklevel=1)
    nearest = distance_transform_edt(blank, return_distances=False, return_indices=True)
    return replace(picture, pixels=picture.pixels[tuple(nearest)]), blank


def _compare_pixel_sizes(psf_file: str, picture: Picture) -> None:
    """Warn if the file of the PSF states another pixel size than the picture's."""
    with suppress(NotAnImage):  # a table of numbers states none
        ratios = read_samples(psf_file).metadata.pixels_over(picture.metadata)
        if ratios and not np.allclose(ratios, 1, rtol=0.03):
            sizes = "{:.3g} times as wide and {:.3g} times as high".format(*ratios)
            advice = "it was used as it is, so resample it to the picture's pixels"
            warnings.warn(f"the PSF's pixels are {sizes} as the picture's; {advice}", stacklevel=1)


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
    if args.save_psf is not None:
        psf_format(args.save_psf)
        check_writable(args.save_psf, args.input, args.psf, args.mask)
        if as_path(args.save_psf).resolve() == as_path(args.output).resolve():
            raise ValueError("--save-psf names the same file as OUT")
    picture = read_picture_with_gaps(args.input)
    output_format(args.output, picture)
    picture, blank = _without_blanks(picture)
    psf = _psf(args, picture.pixels.shape)
    if args.psf is not None:
        _compare_pixel_sizes(args.psf, picture)
    if args.save_psf is not None:
        psf_format(args.save_psf, psf)
    if psf is None and args.mask is None:
        return _restore_blindly(args, picture, blank)
    restored, how = _restored(args, picture, blank, psf)
    _write(args, restored, psf)
    return how


def _restore_blindly(args: argparse.Namespace, picture: Picture, blank: Array) -> str:
    """Restore with the PSF that the picture shows, or else write the picture as it is."""
    found = estimate_psf(picture.pixels)
    why = f"with no blur found: {found.reason}"
    if found.kind != "none":
        with warnings.catch_warnings(record=True) as caught:
            restored, how = _restored(args, picture, blank, found.psf)
        notes = [str(note.message) for note in caught]
        if RINGS not in notes:
            if found.kind == "gaussian" or found.reason:
                notes.insert(0, f"the blur seems {_NAMES[found.kind]}, but {found.reason or SOFT}")
            for note in notes:
                warnings.warn(note, stacklevel=1)
            _write(args, restored, found.psf)
            if found.kind == "shake":
                return f"found a camera shake; --save-psf FILE keeps its path, for --psf\n{how}"
            return f"found the blur; to repeat or adjust it, give {found.flag}\n{how}"
        why = f"because the result rings with the blur that was found ({found.flag or 'a shake'})"
    _write(args, picture, None, as_stored=not blank.any())
    advice = "if you know the blur, give --disc, --motion, --gaussian or --psf"
    return f"wrote {args.output} unchanged, {why}; {advice}"


def _write(
    args: argparse.Namespace, picture: Picture, psf: Array | None, as_stored: bool = False
) -> None:
    if as_stored and Path(args.input).suffix.lower() == Path(args.output).suffix.lower():
        write_bytes(args.output, as_path(args.input).read_bytes())  # a new JPEG would differ
    else:
        write_image(args.output, picture.pixels, like=picture)
    if args.save_psf is not None and psf is not None:
        write_psf(args.save_psf, psf)
    elif args.save_psf is not None:
        warnings.warn(f"no PSF was used, so {args.save_psf} was not written", stacklevel=1)


def _restored(
    args: argparse.Namespace, picture: Picture, blank: Array, psf: Array | None
) -> tuple[Picture, str]:
    """Return the restored picture, and the line to print once it is written."""
    mask = None if args.mask is None else read_mask(args.mask)
    # Further channels of data are restored one by one, each with its PSF if there are several.
    extra = [] if picture.extra is None else list(np.moveaxis(picture.extra, 2, 0))
    psfs = [psf] * (1 + len(extra))
    if extra and psf is not None and psf.ndim == 3:
        colours = np.atleast_3d(picture.pixels).shape[2]
        psfs = [*np.split(psf, colours + np.arange(len(extra)), axis=2)]
    first = picture.pixels if picture.alpha is None else np.dstack([picture.pixels, picture.alpha])
    if blank.any():
        first = np.ma.masked_array(first, blank)
    jobs = [Job(z, own, mask, args.drop) for z, own in zip([first, *extra], psfs, strict=True)]
    gamma, reason = _gamma(args.gamma, jobs[0], picture)
    result, *others = (job.run(args.lam, args.prior, gamma, progress=None) for job in jobs)

    x = result.x if picture.alpha is None else result.x[..., :-1].reshape(picture.pixels.shape)
    if others:
        picture = replace(picture, extra=np.dstack([other.x for other in others]))
    figures = f"lam {result.lam:.3g}, estimated noise {result.noise:.3g}"
    return replace(picture, pixels=x), f"wrote {args.output} ({figures}); gamma {gamma}: {reason}"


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
