"""Depth, channels and metadata are kept, or their loss is named."""

import struct
import warnings
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose
from oracles import scene
from PIL import Image, ImageCms

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.files.srgb import encoded

DEEP = np.random.default_rng(0).integers(0, 65536, (12, 17, 5), np.uint16)
BYTES = (DEEP >> 8).astype(np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
BELL = mm.gaussian_psf(15, 2.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, target):
    """Read a file and write it again; return the warnings."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        picture = mm.read_picture(source)
        mm.write_image(target, picture.pixels, like=picture)
    return " ".join(str(note.message) for note in notes)


@pytest.mark.parametrize("dtype, offset", [("i4", 0), ("f4", 0), ("i2", -128), ("u4", 0)])
@pytest.mark.parametrize("target", ["out.png", "out.bmp"])
def test_counts_that_do_not_fit_are_stretched_with_a_note(dtype, offset, target):
    counts = (BYTES[..., 0].astype(int) + offset).astype(dtype)
    tifffile.imwrite("in.tif", counts)
    assert f"{counts.min():g} became black and {counts.max():g} white" in copy("in.tif", target)
    assert_allclose(mm.read_image(target), (counts - counts.min()) / np.ptp(counts), atol=2e-3)
    assert copy("in.tif", "out.tif") == ""
    assert np.array_equal(tifffile.imread("out.tif"), counts)


def test_lost_depth_and_clipped_peaks_get_a_note():
    tifffile.imwrite("in.tif", DEEP[..., 0])
    assert "JPEG cannot hold uint16" in copy("in.tif", "out.jpg")
    with pytest.warns(UserWarning, match="1 samples far outside"):
        mm.write_image("out.png", [[0.5, 3.0]])


@pytest.mark.parametrize(
    "photometric, roles",
    [
        ("minisblack", ["unspecified"]),
        ("minisblack", ["unspecified"] * 2),
        ("minisblack", ["unspecified"] * 4),
        ("rgb", ["unspecified"]),
        ("rgb", ["unspecified", "unassalpha"]),
    ],
)
def test_extra_samples_keep_their_roles(photometric, roles):
    samples = DEEP[..., : len(roles) + (3 if photometric == "rgb" else 1)]
    options = {"photometric": photometric, "planarconfig": "contig", "extrasamples": roles}
    tifffile.imwrite("in.tif", samples, **options)
    assert (mm.read_picture("in.tif").alpha is not None) == ("unassalpha" in roles)
    assert copy("in.tif", "out.tif") == ""
    with tifffile.TiffFile("out.tif") as tiff:
        assert np.array_equal(tiff.asarray(), samples)
        assert [role.name.lower() for role in tiff.pages[0].extrasamples] == roles


def test_the_command_restores_an_extra_sample_and_refuses_to_lose_it(capsys):
    x = scene(96)
    z = mm.degrade(x, BELL, 0.005)
    options = {"photometric": "minisblack", "planarconfig": "contig", "extrasamples": [0]}
    tifffile.imwrite("in.tif", np.rint(4000 * np.dstack([z, z.T])).astype(np.uint16), **options)
    assert cli.main("restore in.tif out.tif --gaussian 15 2".split()) == 0
    assert mm.snr(x.T, tifffile.imread("out.tif")[..., 1] / 4000) > mm.snr(x, z) + 2
    assert cli.main("restore in.tif out.png --gaussian 15 2".split()) == 1
    assert "would lose channels" in capsys.readouterr().err


def test_imagej_keeps_its_grey_levels_display_table_and_pixel_size():
    table = np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))
    options = {"colormap": table, "resolution": (16, 8), "metadata": {"unit": "um"}}
    tifffile.imwrite("in.tif", BYTES[..., 0], imagej=True, **options)
    assert copy("in.tif", "out.tif") == ""
    with tifffile.TiffFile("out.tif") as tiff:
        assert np.array_equal(tiff.asarray(), BYTES[..., 0])
        assert np.array_equal(tiff.pages[0].colormap, table)
        assert (tiff.pages[0].resolution, tiff.imagej_metadata["unit"]) == ((16, 8), "um")
    assert "the display table" in copy("in.tif", "out.png")
    assert Image.open("out.png").info["dpi"] == pytest.approx((16 * 25400, 8 * 25400))
    assert "the pixel size" in copy("in.tif", "out.jpg")


@pytest.mark.parametrize("orientation, turns", [(6, -1), (8, 1), (3, 2)])
@pytest.mark.parametrize("photometric", ["palette", "separated", "ycbcr"])
def test_turned_tiffs_of_every_colour_model(orientation, turns, photometric):
    samples, options = BYTES[..., : 4 if photometric == "separated" else 3], {}
    if photometric == "palette":
        samples, options = BYTES[..., 0], {"colormap": np.resize(DEEP, (3, 256))}
    if photometric == "ycbcr":
        options = {"subsampling": (1, 1), "compression": "lzw"}
    for name, tags in (("plain.tif", []), ("turned.tif", [(274, "H", 1, orientation)])):
        tifffile.imwrite(name, samples, photometric=photometric, extratags=tags, **options)
    assert np.array_equal(mm.read_image("turned.tif"), np.rot90(mm.read_image("plain.tif"), turns))


@pytest.mark.parametrize("source", ["in.jpg", "in.png", "in.webp"])
@pytest.mark.parametrize(
    "target", ["out.jpg", "out.png", "out.webp", "out.tif", "out.bmp", "o.npy"]
)
def test_profile_exif_and_dpi_are_kept_or_named(source, target):
    exif = Image.Exif()
    exif.update({0x010F: "A maker", 0x0112: 6})
    Image.fromarray(BYTES[..., :3]).save(source, exif=exif, icc_profile=PROFILE, dpi=(300, 150))
    notes = copy(source, target)
    kept = {"profile": False, "EXIF": False, "pixel size": False}
    if target != "o.npy":
        with Image.open(target) as image:
            assert image.size == (12, 17) and image.getexif().get(0x0112, 1) == 1
            kept["profile"] = image.info.get("icc_profile") == PROFILE
            kept["EXIF"] = image.getexif().get(0x010F) == "A maker"
            kept["pixel size"] = np.allclose(image.info.get("dpi", 0), (150, 300), atol=0.1)
    if source == "in.webp":  # which has no DPI
        del kept["pixel size"]
    assert all(is_kept != (name in notes) for name, is_kept in kept.items()), notes
    assert all(kept.values()) or target[-3:] not in ("jpg", "png", "tif")


def test_a_deep_png_keeps_its_samples_and_its_profile():
    tifffile.imwrite("in.tif", DEEP[..., :3], photometric="rgb", iccprofile=PROFILE)
    assert copy("in.tif", "out.png") == ""
    assert Image.open("out.png").info["icc_profile"] == PROFILE
    assert np.array_equal(imagecodecs.imread("out.png"), DEEP[..., :3])


def test_sixteen_bits_in_ppm_cmyk_and_a_palette():
    rgb = DEEP[..., :3]
    Path("raw.ppm").write_bytes(b"P6 17 12 65535\n" + rgb.astype(">u2").tobytes())
    Path("plain.ppm").write_text("P3\n17 12\n65535\n" + " ".join(map(str, rgb.ravel())))
    tifffile.imwrite("inks.tif", np.dstack([~rgb, 0 * rgb[..., 0]]), photometric="separated")
    indices = np.arange(12 * 17, dtype=np.uint8).reshape(12, 17)
    tifffile.imwrite("table.tif", indices, colormap=np.resize(rgb, (256, 3)).T)
    for name in ("raw.ppm", "plain.ppm", "inks.tif", "table.tif"):
        assert np.array_equal(mm.read_image(name), rgb / 65535), name


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_the_transparent_grey_of_a_shallow_png(bits):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    row = np.packbits(np.unpackbits(np.uint8([[0], [1]]), axis=1)[:, -bits:]).tobytes()
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", 2, 1, bits, 0, 0, 0, 0), b"tRNS\0\1"]
    chunks += [b"IDAT" + zlib.compress(b"\0" + row), b"IEND"]
    Path("in.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks)))
    picture = mm.read_picture("in.png")
    assert picture.alpha.tolist() == [[1, 0]]
    assert_allclose(picture.pixels, [[0, 1 / (2**bits - 1)]])


def test_valid_files_that_we_cannot_read_are_unsupported_not_damaged():
    Path("deep.jpg").write_bytes(imagecodecs.jpeg8_encode(DEEP[..., 0] >> 4, bitspersample=12))
    Image.fromarray(BYTES[..., 0]).save("wavelets.jp2")
    tifffile.imwrite("mosaic.tif", DEEP[..., 0], photometric="cfa")
    tifffile.imwrite("lab.tif", DEEP[..., :3], photometric="cielab")
    tifffile.imwrite("rare.tif", DEEP[..., 0])
    with tifffile.TiffFile("rare.tif", mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(32809)
    for name in ("deep.jpg", "wavelets.jp2", "mosaic.tif", "lab.tif", "rare.tif"):
        with pytest.raises(ValueError, match="unsupported") as error:
            mm.read_image(name)
        assert "damaged" not in str(error.value)


@pytest.mark.parametrize("size, unit", [(0.108, None), (108, "nm"), (0.108, "µm")])
@pytest.mark.parametrize("channels", [1, 3])
def test_an_ome_pixel_size_is_kept(size, unit, channels):
    metadata = {"PhysicalSizeX": size, "PhysicalSizeY": 2 * size}
    if unit:
        metadata |= {"PhysicalSizeXUnit": unit, "PhysicalSizeYUnit": unit}
    tifffile.imwrite("in.ome.tif", BYTES[..., :channels].squeeze(), ome=True, metadata=metadata)
    assert "OME metadata" in copy("in.ome.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        stated = (tiff.imagej_metadata or {}).get("unit") or tiff.pages[0].resolutionunit.name
        microns = {"um": 1, "nm": 1e-3, "INCH": 25400}[stated]
        assert microns / np.array(tiff.pages[0].resolution) == pytest.approx([0.108, 0.216], 1e-4)


@pytest.mark.parametrize("description", [None, "ImageJ=1.54f\n"])
def test_counts_under_an_inverted_table_stay(description):
    options = {"photometric": "miniswhite", "description": description, "metadata": None}
    tifffile.imwrite("in.tif", DEEP[..., 0], **options)
    assert copy("in.tif", "out.tif") == ""
    assert np.array_equal(tifffile.imread("out.tif"), DEEP[..., 0])
    assert np.array_equal(mm.read_image("in.tif"), mm.read_image("out.tif"))


def test_twelve_bit_counts_are_not_rescaled():
    counts = DEEP[..., 0] >> 4
    Path("raw.pgm").write_bytes(b"P5 17 12 4095\n" + counts.astype(">u2").tobytes())
    Path("plain.pgm").write_text("P2\n17 12\n4095\n" + " ".join(map(str, counts.ravel())))
    tifffile.imwrite("packed.tif", counts, bitspersample=12)
    for name in "raw.pgm", "plain.pgm", "packed.tif":
        assert copy(name, "out.tif") == ""
        assert np.array_equal(tifffile.imread("out.tif"), counts), name


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("target", ["out.jpg", "out.png", "out.webp"])
def test_exif_passes_as_bytes_but_for_its_orientation(order, target):
    def exif(orientation):
        tags = Image.Exif()
        tags.endian = order
        tags.update({0x013B: "Hélène".encode(), 0x0112: orientation})
        return tags.tobytes() + b"a maker's note, at an offset of its own"

    Image.fromarray(BYTES[..., :3]).save("in.jpg", exif=exif(6))
    copy("in.jpg", target)
    assert exif(1)[6:] in Path(target).read_bytes()
    copy("in.jpg", "out.tif")
    assert "Hélène".encode() in Path("out.tif").read_bytes()


@pytest.mark.parametrize("exif", [b"Exif\0\0nonsense", b"Exif\0\0II*\0\xff\xff\xff\x7f"])
@pytest.mark.parametrize("source", ["in.jpg", "in.png", "in.webp"])
def test_odd_exif_does_not_make_a_picture_damaged(source, exif):
    Image.fromarray(BYTES[..., :3]).save(source, exif=exif)
    assert "EXIF" in copy(source, "out.tif")
    assert mm.read_image("out.tif").shape == (12, 17, 3)


@pytest.mark.filterwarnings("ignore:Metadata Warning")
@pytest.mark.parametrize("kind, count", [(2, 1), (2, 2), (7, 1), (1, 1), (5, 0), (3, 2)])
def test_an_odd_resolution_in_exif_does_not_make_a_jpeg_damaged(kind, count):
    entries = struct.pack("<HHII", 0x011A, kind, count, 0) + struct.pack("<HHII", 0x0128, 3, 1, 2)
    exif = b"Exif\0\0II*\0\x08\0\0\0\2\0" + entries + bytes(4)
    for name, data in ("odd.jpg", exif), ("plain.jpg", b""):
        Image.fromarray(BYTES[..., :3]).save(name, exif=data)
    assert np.array_equal(mm.read_image("odd.jpg"), mm.read_image("plain.jpg"))
    copy("odd.jpg", "out.jpg")
    assert exif in Path("out.jpg").read_bytes()


@pytest.mark.parametrize("header, data", [(b"P5", bytes(6)), (b"P2\n# frame\n", b"0 1 2 3 4 5\n")])
def test_joined_pnm_files_are_a_stack(header, data):
    Path("in.pgm").write_bytes(2 * (header + b" 3 2 255\n" + data))
    with pytest.raises(ValueError, match="stack of 2"):
        mm.read_image("in.pgm")


def test_what_is_not_kept_is_named():
    tifffile.imwrite("own.tif", DEEP[..., 0], extratags=[(65000, "s", 0, "stage 3")])
    tifffile.imwrite("imagej.tif", DEEP[..., 0], imagej=True, metadata={"cf": 0, "c0": -32768})
    image = Image.fromarray(BYTES[..., :3])
    image.save("pair.jpg", "MPO", save_all=True, append_images=[image])
    image.convert("CMYK").save("inks.jpg", icc_profile=PROFILE)
    names = {"own.tif": "tag 65000", "imagej.tif": "calibration (c0, cf)"}
    for source, name in (names | {"pair.jpg": "other frames", "inks.jpg": "profile"}).items():
        assert name in copy(source, "out.tif")


def test_a_psf_picture_is_decoded_only_if_it_says_srgb():
    light = BELL / BELL.max()
    Image.fromarray(np.rint(255 * encoded(light)).astype("u1")).convert("RGB").save(
        "photo.png", icc_profile=PROFILE
    )
    Image.fromarray(np.rint(255 * light).astype("u1")).save("plain.png")
    for name in "photo.png", "plain.png":
        assert_allclose(mm.read_psf(name), light, atol=0.005)


def test_a_psf_from_matlab():
    scipy.io.savemat("one.mat", {"kernel": 3 * BELL, "sigma": 2.0, "name": "bell"})
    scipy.io.savemat("set.mat", {"f": BELL, "x": DEEP[..., 0]}, do_compression=True)
    scipy.io.savemat("two.mat", {"a": BELL, "b": BELL})
    Path("cut.mat").write_bytes(Path("one.mat").read_bytes()[:300])
    assert_allclose([mm.read_psf("one.mat") / 3, mm.read_psf("set.mat")], [BELL, BELL])
    for name, cause in ("two.mat", "'a', 'b'"), ("cut.mat", "damaged"):
        with pytest.raises(ValueError, match=cause):
            mm.read_psf(name)


def test_an_old_matlab_file_is_read_and_a_struct_is_named():
    scipy.io.savemat("old.mat", {"kernel": BELL}, format="4")
    scipy.io.savemat("struct.mat", {"blur": {"kernel": BELL}})
    assert_allclose(mm.read_psf("old.mat"), BELL)
    with pytest.raises(ValueError, match="struct"):
        mm.read_psf("struct.mat")


def test_signed_counts_are_neither_doubled_nor_clipped_in_silence():
    tifffile.imwrite("in.tif", counts := (DEEP[..., 0] >> 4).astype("i2") - 500)
    assert f"{counts.min()} became black and {counts.max()} white" in copy("in.tif", "out.png")


def test_twelve_bit_counts_that_overshoot_give_no_black_jpeg(command):
    z = mm.degrade(scene(96), BELL, 0.005)
    tifffile.imwrite("in.tif", np.rint(4090 * z.clip(0) / z.max()).astype("u2"))
    assert "became black" in command("in.tif out.jpg --gaussian 15 2")
    assert mm.read_image("out.jpg").max() > 0.9


def test_packed_counts_under_an_inverted_table_stay():
    counts = DEEP[..., 0] >> 4
    tifffile.imwrite("in.tif", counts, bitspersample=12, photometric="miniswhite")
    assert "display table" in copy("in.tif", "out.npy") and copy("in.tif", "out.tif") == ""
    assert np.array_equal([np.load("out.npy"), tifffile.imread("out.tif")], [counts, counts])


@pytest.mark.parametrize("target", ["out.tif", "out.fits"])
def test_long_doubles_are_written_as_doubles(target):
    np.save("in.npy", BELL.astype(np.longdouble))
    copy("in.npy", target)
    assert np.array_equal(mm.read_image(target), BELL)


@pytest.mark.parametrize(
    "chunk, name",
    [
        (b"sRGB\0", "sRGB"),
        (b"pHYs" + struct.pack(">IIB", 2, 1, 0), "aspect ratio"),
        (b"sCAL\x011e-7\x001e-7", "sCAL"),
    ],
)
def test_a_pngs_other_chunks_are_named(chunk, name):
    data = imagecodecs.png_encode(BYTES[..., 0].copy())
    whole = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    Path("in.png").write_bytes(data[:33] + whole + data[33:])
    assert name in copy("in.png", "out.png")


def test_tifffiles_own_notes_and_a_unit_too_fine_for_tiff_are_named():
    tifffile.imwrite("in.tif", DEEP[..., 0], metadata={"exposure_ms": 20})
    assert "the description" in copy("in.tif", "out.tif")
    options = {"imagej": True, "resolution": (200, 200), "metadata": {"unit": "nm"}}
    tifffile.imwrite("in.tif", BYTES[..., :3], **options)
    assert "the unit of the pixel size" in copy("in.tif", "out.tif")
    tifffile.imwrite("in.tif", DEEP[..., 0].view("i2"), **options)
    assert copy("in.tif", "out.tif") == ""


@pytest.mark.parametrize("kind", [4, 8, 9])
def test_an_orientation_of_any_integer_type_is_applied_once(kind):
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0x0112, kind, 1, 6, 0)
    Image.fromarray(BYTES[..., :3]).save("in.jpg", exif=exif)
    copy("in.jpg", "out.png")
    assert mm.read_image("out.png").shape == mm.read_image("in.jpg").shape == (17, 12, 3)


def test_a_tiff_with_a_mosaics_pattern_is_refused():
    tifffile.imwrite("in.tif", DEEP[..., 0], extratags=[(33422, "B", 4, (0, 1, 1, 2))])
    with pytest.raises(ValueError, match="Bayer"):
        mm.read_image("in.tif")


def test_each_of_five_channels_may_have_its_psf(command, capsys):
    x, psfs = scene(96), [mm.gaussian_psf(15, sigma) for sigma in (1.5, 1.75, 2, 2.25, 2.5)]
    z = np.dstack([mm.degrade(x, psf, 0.005) for psf in psfs])
    tifffile.imwrite("in.tif", z, photometric="minisblack", planarconfig="contig")
    np.save("five.npy", np.dstack(psfs))
    command("in.tif out.tif --psf five.npy --gamma none")
    assert_allclose(tifffile.imread("out.tif")[..., 4], mm.restore(z[..., 4], psfs[4]).x)
    np.save("three.npy", np.dstack(psfs[:3]))
    assert cli.main("restore in.tif out.tif --psf three.npy".split()) == 1
    assert "has 3 channels, but the image has 5" in capsys.readouterr().err
