"""The `mmfista` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from .files.read_image import MAX_PIXELS, read_picture
from .files.read_psf import read_mask, read_psf
from .files.storage import check_writable
from .files.write_image import output_format, write_image
from .kernels.checks import Array
from .operators.psf import disc_psf, gaussian_psf, motion_psf
from .restoration.restore import restore
from .solvers.monitor import DivergenceError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mmfista: {message} (see {self.prog} --help)\n")


def weight(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mmfista", description="Multilevel FISTA for image restoration.")
    parser.add_argument("--version", action="version", version=version("mmfista-utils"))
    commands = parser.add_subparsers(dest="command", required=True)

    command = commands.add_parser(
        "restore",
        help="deblur or fill in an image",
        description=f"Restore an image of up to {MAX_PIXELS:,} pixels. Lengths are in pixels.",
    )
    command.add_argument("input", metavar="IN", help="PNG, JPEG, TIFF, WebP, BMP or .npy")
    command.add_argument("output", metavar="OUT", help="its extension chooses the format")
    blur = command.add_mutually_exclusive_group()
    blur.add_argument(
        "--gaussian", nargs="+", type=float, metavar="N",
        help="SIZE SIGMA, or HEIGHT WIDTH SIGMA_Y SIGMA_X",
    )  # fmt: skip
    blur.add_argument("--disc", type=float, metavar="RADIUS", help="defocus")
    blur.add_argument("--motion", nargs=2, type=float, metavar=("LENGTH", "DEGREES"))
    blur.add_argument("--psf", metavar="FILE", help="an image, .npy, or a .txt or .csv table")
    command.add_argument("--mask", metavar="FILE", help="white where observed, black where missing")
    command.add_argument("--lam", type=weight, default="auto", help="the prior's weight [auto]")
    command.add_argument(
        "--prior", choices=("blend", "tv", "wavelet"), default="blend",
        help="tv suits pictures with edges; wavelet is the paper's plain model [blend]",
    )  # fmt: skip

    command = commands.add_parser("reproduce", help="regenerate Figure 1 and Table 1")
    command.add_argument("--out", required=True, metavar="DIR", help="for notebooks and results")
    command.add_argument(
        "-p", nargs=2, action="append", default=[], dest="parameters", metavar=("NAME", "VALUE"),
        help="set a notebook parameter, for example -p size 2048",
    )  # fmt: skip
    return parser


def _psf(args: argparse.Namespace) -> Array | None:
    if args.gaussian is not None:
        if len(args.gaussian) not in (2, 4):
            raise ValueError("--gaussian takes SIZE SIGMA, or HEIGHT WIDTH SIGMA_Y SIGMA_X")
        half = len(args.gaussian) // 2
        sizes, sigmas = args.gaussian[:half], args.gaussian[half:]
        if not all(size.is_integer() for size in sizes):
            raise ValueError("--gaussian takes a whole size first, then sigma")
        return gaussian_psf((int(sizes[0]), int(sizes[-1])), (sigmas[0], sigmas[-1]))
    if args.disc is not None:
        return disc_psf(args.disc)
    if args.motion is not None:
        return motion_psf(*args.motion)
    if args.psf is not None:
        return read_psf(args.psf)
    if args.mask is None:
        raise ValueError("describe the damage: --gaussian, --disc, --motion, --psf or --mask")
    return None


def _restore(args: argparse.Namespace) -> None:
    output_format(args.output)
    check_writable(args.output, args.input, args.psf, args.mask)
    psf, mask = _psf(args), None if args.mask is None else read_mask(args.mask)
    picture = read_picture(args.input)
    output_format(args.output, alpha=picture.alpha is not None)
    with warnings.catch_warnings(record=True) as notes:
        result = restore(picture.pixels, psf, args.lam, prior=args.prior, mask=mask)
    write_image(args.output, result.x, like=picture)
    for note in notes:
        print(f"mmfista: note: {note.message}", file=sys.stderr)
    print(f"wrote {args.output} (lam {result.lam:.3g}, estimated noise {result.noise:.3g})")


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        if args.command == "restore":
            _restore(args)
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
