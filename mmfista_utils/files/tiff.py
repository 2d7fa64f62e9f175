"""TIFF files, in and out, through tifffile."""

import html
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..backend.checks import Array, as_floats
from .picture import (
    MOSAIC,
    ORIENTATION,
    PER_INCH,
    TEXT_TAGS,
    Metadata,
    Refusal,
    Stored,
    check_header,
    exif_tags,
    widened,
)

_UNITS = {2: "inch", 3: "cm"}  # by the value of the tag ResolutionUnit
_COLOURS = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "YCBCR": 3, "SEPARATED": 4}
_UNREAD = {
    "ExifTag": "EXIF exposure data",
    "GPSTag": "GPS data",
    "XMP": "XMP data",
    "IPTCNAA": "IPTC data",
    "GeoKeyDirectoryTag": "georeferencing",
    "IJMetadata": "ImageJ annotations",
}
# These tags say how the samples are stored, or are kept, or have a check of their own.
_ACCOUNTED_FOR = {*range(254, 268), 270, *range(273, 285), 292, 293, 296, 297, 305, 317, 320}
_ACCOUNTED_FOR |= {*range(322, 326), 332, 338, 339, 347, 530, 531, 532, 34675, 50838, *TEXT_TAGS}
_IMAGEJ_LAYOUT = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "mode", "unit"}
_ONLY_A_SHAPE = re.compile(r'{"shape": [^:]*(: "[A-Z]+")?}')  # and axes, as tifffile notes them
_MOST_DPI = 2**31  # a TIFF's numbers have 32 bits
_INVERTED = np.tile(257 * np.arange(255, -1, -1, dtype=np.uint16), (3, 1))


def read_tiff(path: Path) -> Stored | None:
    """Return the one image of a TIFF file, or None if its colours need Pillow."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = _only_page(tiff)
        kind = getattr(page.photometric, "name", str(page.photometric))
        if kind == "CIELAB" or (kind == "YCBCR" and page.compression.name != "JPEG"):
            if page.bitspersample != 8:
                raise Refusal(f"unsupported: {kind} colours of {page.bitspersample} bits")
            return None
        if kind == "CFA" or (kind == "MINISBLACK" and "CFAPattern" in page.tags):
            raise Refusal(MOSAIC)
        if kind not in _COLOURS:
            raise Refusal(f"unsupported: TIFF colours of the kind {kind}; save it as grey or RGB")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", page.compression)
            raise Refusal(f"unsupported: TIFF compression {name}")

        x = page.asarray()
        x = np.atleast_3d(np.moveaxis(x, 0, -1) if page.axes.startswith("S") else x)
        # In ImageJ, and over counts that are packed in 9 to 15 bits, a table is only for display.
        are_counts = tiff.is_imagej or (kind == "MINISWHITE" and 8 < page.bitspersample < 16)
        if kind == "PALETTE" and not are_counts:
            colours, others = _looked_up(x[..., 0], page.colormap), x[..., 1:]
            if others.size:
                raise Refusal("unsupported: a TIFF with both a palette and extra samples")
        else:
            if x.dtype == np.uint8 and np.ndim(page.bitspersample) == 0:  # deeper ones are counts
                x = widened(x, 2**page.bitspersample - 1)
            colours, others = np.split(x, [_COLOURS[kind]], axis=2)
        if kind == "SEPARATED" or (kind == "MINISWHITE" and not are_counts):
            colours = _negative(colours)
        if kind == "SEPARATED":
            colours = _rounded(colours[..., :3] * as_floats("K", colours[..., 3:]), x.dtype)

        roles = [tifffile.EXTRASAMPLE(role).name for role in page.extrasamples]
        alphas = [i for i, role in enumerate(roles[: others.shape[2]]) if role != "UNSPECIFIED"][:1]
        if not roles and others.shape[2] == 1:  # some programs leave alpha undeclared
            alphas = [0]
        alpha = others[..., alphas]
        if alphas and roles and roles[alphas[0]] == "ASSOCALPHA":
            share = np.maximum(as_floats("alpha", alpha), 1e-12)
            straight = colours if x.dtype.kind == "f" else np.minimum(colours, alpha)
            colours = _rounded(straight / share, x.dtype)
        parts = [colours, np.delete(others, alphas, axis=2), alpha]
        return Stored(
            samples=np.concatenate(parts, axis=2, dtype=colours.dtype) if others.size else colours,
            orientation=page.tags.valueof(ORIENTATION, 1),
            profile=None if kind == "SEPARATED" else page.iccprofile,
            metadata=_metadata(tiff, page, are_counts, is_rgb=colours.shape[2] == 3),
            has_alpha=bool(alphas),
        )


def _only_page(tiff: Any) -> Any:
    if not tiff.pages:
        raise ValueError("no image directory")
    pages = [page.aspage() for page in tiff.pages]
    pages = [page for page in pages if not page.is_reduced] or pages  # skip thumbnails
    page = pages[0]
    if page.is_dng or (page.is_reduced and page.subifds):
        raise Refusal("unsupported: a camera's raw file; develop it to a linear TIFF first")
    count = max(len(pages), page.imagedepth, (tiff.imagej_metadata or {}).get("images", 1))
    check_header(page.imagewidth * page.imagelength * -(-page.samplesperpixel // 4), count)
    pieces = zip(page.dataoffsets, page.databytecounts, strict=True)
    if max(offset + length for offset, length in pieces) > tiff.filehandle.size:
        raise ValueError("the pixel data end early")
    return page


def _looked_up(indices: Array, table: Array) -> Array:
    """Return a palette's colours, in 8 bits unless they need 16."""
    if table.max() < 256:  # against the standard, but common
        table = table.astype(np.uint8)
    elif not (table % 257).any() or not (table % 256).any():
        table = (table >> 8).astype(np.uint8)
    return table.T[indices.astype(np.intp)]


def _negative(x: Array) -> Array:
    return 1 - x if x.dtype.kind == "f" else ~x


def _rounded(x: Array, dtype: np.dtype) -> Array:
    return (x if dtype.kind == "f" else np.rint(x)).astype(dtype)


def _metadata(tiff: Any, page: Any, are_counts: bool, is_rgb: bool) -> Metadata:
    from PIL import Image

    exif = Image.Exif()
    exif.update({tag: str(page.tags[tag].value).encode() for tag in TEXT_TAGS if tag in page.tags})
    others = (tag.name for tag in page.tags if tag.code not in _ACCOUNTED_FOR)
    unread = [_UNREAD.get(name, f"the TIFF tag {name}") for name in others]
    if keys := sorted((tiff.imagej_metadata or {}).keys() - _IMAGEJ_LAYOUT):
        unread.append(f"ImageJ's calibration ({', '.join(keys)})")
    if tiff.is_ome:
        unread.append("OME metadata")
    elif page.description and not (tiff.is_imagej or _ONLY_A_SHAPE.fullmatch(page.description)):
        unread.append("the description")
    if page.photometric.name == "SEPARATED":
        unread.append("the CMYK inks" + " and their profile" * bool(page.iccprofile))
    unit = (tiff.imagej_metadata or {}).get("unit") or _UNITS.get(page.resolutionunit, "")
    stated = "XResolution" in page.tags and (unit or page.resolution != (1, 1))
    resolution = page.resolution if stated and min(page.resolution) > 0 else None
    unit = _unit(unit)
    ome = dict(re.findall(r'PhysicalSize(\w+)="([^"]+)"', tiff.ome_metadata or "")[::-1])
    if float(ome.get("X", 0)) > 0:  # OME gives the size of a pixel, by default in microns
        unit, unit_down = (_unit(ome.get(name, "um")) for name in ("XUnit", "YUnit"))
        across, down = float(ome["X"]), float(ome.get("Y", 0))
        if unit in PER_INCH and unit_down in PER_INCH:
            down *= PER_INCH[unit] / PER_INCH[unit_down]
        resolution = 1 / across, 1 / (down or across)
    negative = page.photometric.name == "MINISWHITE"
    table = _INVERTED if negative else page.colormap
    return Metadata(
        resolution=resolution,
        unit=unit,
        exif=exif.tobytes() if exif else None,
        display_table=table if are_counts else None,
        white_is_zero=negative and not are_counts,
        is_rgb=is_rgb,
        unread=tuple(unread),
    )


def _unit(name: str) -> str:
    """Return the name of a unit in ASCII."""
    name = re.sub(r"\\u00B5|\u00b5|\u03bc", "u", html.unescape(name))
    return name.replace("\u00c5", "angstrom")


def write_tiff(
    file: IO[bytes], samples: Array, has_alpha: bool, profile: bytes | None, metadata: Metadata
) -> list[str]:
    """Write (H, W, channels) samples; return the names of what the file does not get."""
    import tifffile

    channels = samples.shape[2]
    colours = 3 if metadata.is_rgb and channels - has_alpha >= 3 else 1
    roles = ["unspecified"] * (channels - colours - has_alpha)
    if has_alpha:
        roles.append("unassalpha")
    tags = exif_tags(metadata.exif)  # Pillow reads any text as Latin-1
    texts = {tag: str(tags[tag]).encode("latin-1", "replace") for tag in TEXT_TAGS if tag in tags}
    options: dict[str, Any] = {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if channels > 1 else None,
        "extrasamples": roles or None,
        "iccprofile": profile,
        "compression": "zlib",
        "resolution": metadata.resolution,
        "extratags": [(tag, "s", 0, text) for tag, text in texts.items()],
    }
    is_whole = texts and tags.keys() <= {*texts, ORIENTATION}
    lost = ["most of the EXIF data"] if metadata.exif and not is_whole else []
    if metadata.white_is_zero and channels == 1 and metadata.unit in ("", *_UNITS.values()):
        samples, options["photometric"] = _negative(samples), "miniswhite"

    table = metadata.display_table
    codes = {name: code for code, name in _UNITS.items()}
    own_unit = metadata.unit not in ("", *codes)  # only ImageJ's description can name it
    options["resolutionunit"] = codes.get(metadata.unit, 1) if metadata.resolution else None
    fits_imagej = channels == 1 and samples.dtype.char in "BHhf"
    if (table is not None or own_unit) and fits_imagej:
        options |= {"imagej": True, "metadata": {"unit": metadata.unit} if metadata.unit else {}}
        if table is not None and table.shape == (3, 256):
            options |= {"colormap": table, "photometric": None}
            table = None
    elif own_unit and metadata.dpi and max(metadata.dpi) < _MOST_DPI:
        options |= {"resolution": metadata.dpi, "resolutionunit": codes["inch"]}
    elif own_unit:
        lost.append("the unit of the pixel size")
    tifffile.imwrite(file, samples[..., 0] if channels == 1 else samples, **options)
    if table is not None:
        lost.append("the display table")
    return lost
