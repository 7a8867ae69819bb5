"""TIFF files through the command, against the arrays that were saved."""

import json
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from commands import assert_same, noise, refusal, samples, there_and_back
from PIL import Image, ImageOps

import torchdwt
from torchdwt.cli import main

pytestmark = pytest.mark.usefixtures("elsewhere")
RNG = np.random.default_rng(0)
DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8"]


def dims():
    return json.loads(Path("y.npy.json").read_text())["dim"]


def overwrite(**tags):
    with tifffile.TiffFile("x.tif", mode="r+") as file:
        for name, value in tags.items():
            file.pages[0].tags[name].overwrite(value)


def random_file(rng):
    """Writes x.tif, and returns its samples with the bands last."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    dtype, bands = np.dtype(pick(*DTYPES)), pick(1, 1, 2, 3, 4, 7)
    planar = bands > 1 and (dtype.kind == "b" or pick(False, True))
    compression = pick(None, None, "lzw", "zlib", "packbits", "zstd", "lzma")
    packed = dtype.char in "BHI" and compression is None and pick(False, True)
    bits = pick(*{"B": (2, 4, 7), "H": (10, 12, 14), "I": (17, 31)}[dtype.char]) if packed else None
    predicts = compression in ("lzw", "zlib") and dtype.char in "bBhHiIfd"
    shape = (*pick((), (), (3,), (2, 5)), *rng.integers(2, 40, 2), *[bands] * (bands > 1))
    x = noise(rng, shape, dtype, bits)
    tifffile.imwrite(
        "x.tif",
        np.moveaxis(x, -1, -3) if planar else x,
        byteorder="<" if packed else pick("<", ">"),
        bigtiff=pick(False, True),
        photometric=pick("rgb", "minisblack") if bands >= 3 else "minisblack",
        planarconfig=None if bands == 1 else "separate" if planar else "contig",
        compression=compression,
        predictor=predicts and pick(False, True),
        bitspersample=bits,
        **pick({}, {"rowsperstrip": 3}, {} if packed else {"tile": (16, 32)}),
    )
    return x, bands


@pytest.mark.parametrize(
    "seed", [s if s < 40 else pytest.param(s, marks=pytest.mark.thorough) for s in range(250)]
)
def test_any_layout_arrives_and_comes_back(seed):
    x, bands = random_file(np.random.default_rng(seed))
    integer, dim = x.dtype.kind in "biu", list(range(x.ndim - (bands > 1)))
    flags = ["--integer"] if integer else []
    assert_same(samples("x.tif", *flags), x)
    there_and_back("x.tif", "back.tif", *flags)
    y = np.load("y.npy")
    expected = torchdwt.lwt(x.astype(y.dtype), "cdf53", 1, dim, integer=integer)
    with tifffile.TiffFile("x.tif") as original, tifffile.TiffFile("back.tif") as back:
        if integer:
            assert_same(y, expected)
            assert_same(back.asarray(), original.asarray())
        else:
            np.testing.assert_allclose(y, expected, 0, 1e-2)
            np.testing.assert_allclose(back.asarray(), original.asarray(), 0, 1e-2)
        for name in ("dtype", "bitspersample", "photometric", "planarconfig", "extrasamples"):
            assert getattr(back.pages[0], name) == getattr(original.pages[0], name)


def test_big_endian_lzw():
    x = np.arange(1, 17, dtype=np.int16).reshape(4, 4)
    tifffile.imwrite("x.tif", x, byteorder=">", compression="lzw")
    assert_same(samples("x.tif"), x)


def write_bytes(data, shape, dtype, tags, **options):
    """For layouts that tifffile does not write. It takes `data` for an encoded strip."""
    options |= {"compression": "lzw", "metadata": None, "software": False}
    tifffile.imwrite("x.tif", iter([data]), shape=shape, dtype=dtype, **options)
    overwrite(**{"Compression": 1} | tags)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize(("dtype", "bits"), [("u1", 3), ("u2", 12), ("u2", 15), ("u4", 20)])
def test_packed_bits_in_either_byte_order(dtype, bits, byteorder):
    x = noise(RNG, (3, 5), dtype, bits)
    digits = (x[..., None] >> np.arange(bits)[::-1]) & 1
    data = np.packbits(digits.reshape(3, -1), axis=1).tobytes()
    write_bytes(data, x.shape, dtype, {"BitsPerSample": bits}, byteorder=byteorder)
    assert_same(samples("x.tif"), x)


def test_samples_that_would_be_misread_are_refused(capsys):
    tifffile.imwrite("x.tif", x := noise(RNG, (3, 5), "u4", 24), bitspersample=24)
    there_and_back("x.tif", "back.tif")
    assert_same(imagecodecs.tiff_decode(Path("back.tif").read_bytes()), x)
    for dtype, bits, message in [("u4", 24, "byte order"), ("i2", 12, "12 bits")]:
        write_bytes(bytes(45), (3, 5), dtype, {"BitsPerSample": bits})
        assert message in refusal(capsys, "forward", "x.tif", "z.npy")


def test_subsampled_colour(capsys):
    data = bytes([10, 20, 30, 40, 128, 128])  # the brightness of four pixels, and no colour
    options = {"photometric": "ycbcr", "subsampling": (1, 1)}
    tags = {"YCbCrSubSampling": (2, 2), "Compression": 5}
    write_bytes(imagecodecs.lzw_encode(data), (2, 2, 3), "u1", tags, **options)
    assert samples("x.tif").tolist() == [[[10] * 3, [20] * 3], [[30] * 3, [40] * 3]]
    write_bytes(data, (2, 2, 3), "u1", {"YCbCrSubSampling": (2, 2)}, **options)
    assert "subsampled" in refusal(capsys, "forward", "x.tif", "z.npy")


def test_luminance_alone_is_grey():
    write_bytes(bytes(range(6)), (2, 3), "u1", {"PhotometricInterpretation": 6})
    there_and_back("x.tif", "back.png")
    assert np.asarray(Image.open("back.png")).tolist() == [[0, 1, 2], [3, 4, 5]]


def replace_bytes(start, data):
    with Path("x.tif").open("r+b") as file:
        file.seek(start)
        file.write(data)


@pytest.mark.parametrize("fault", ["zero", "absent"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_compressed_strip_of_unstated_size(dtype, fault, capsys):
    tifffile.imwrite("x.tif", x := noise(RNG, (6, 8), dtype), compression="lzw")
    overwrite(StripByteCounts=0)
    if fault == "absent":
        with tifffile.TiffFile("x.tif") as file:
            replace_bytes(file.pages[0].tags["StripByteCounts"].offset, (280).to_bytes(2, "little"))
    if dtype == "f4":
        assert "how many bytes" in refusal(capsys, "forward", "x.tif", "y.npy")
    else:
        assert_same(samples("x.tif"), x)


def test_a_planar_layout_that_does_not_exist():
    tifffile.imwrite("x.tif", x := noise(RNG, (6, 8, 3), "u1"))
    overwrite(PlanarConfiguration=0)
    assert_same(samples("x.tif"), x)


@pytest.mark.parametrize(("code", "encode"), [(1, bytes), (32773, imagecodecs.packbits_encode)])
def test_a_predictor_that_libtiff_would_not_have_applied(code, encode):
    x = noise(RNG, (6, 8), "u2")
    write_bytes(encode(x.tobytes()), x.shape, "u2", {"Compression": code}, predictor=True)
    assert_same(imagecodecs.tiff_decode(Path("x.tif").read_bytes()), x)
    assert_same(samples("x.tif"), x)


@pytest.mark.parametrize("count", [1, 120])
def test_a_last_page_that_links_to_the_first(count):
    x = noise(RNG, (count, 2, 5), "u1")
    tifffile.imwrite("x.tif", x, photometric="minisblack", metadata=None)
    with tifffile.TiffFile("x.tif") as file:
        replace_bytes(file.pages.next_page_offset, file.pages[0].offset.to_bytes(4, "little"))
    assert_same(samples("x.tif"), x.squeeze())


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_a_page_that_kept_the_metadata_of_its_stack(compression):
    x, description = noise(RNG, (6, 8), "u2"), "ImageJ=1.53\nimages=5\nslices=5\n"
    Image.fromarray(x).save("x.tif", compression=compression, description=description)
    assert_same(samples("x.tif"), x)


def test_the_empty_tiles_of_a_sparse_file_are_zeros():
    tile = noise(RNG, (16, 16), "u2")
    tiles = iter([tile, None, tile])
    tifffile.imwrite("x.tif", tiles, shape=(16, 48), dtype="u2", tile=(16, 16))
    assert_same(samples("x.tif"), np.hstack([tile, 0 * tile, tile]))


@pytest.mark.parametrize("dtype", ["u2", "f4", "f8"])
def test_colour_that_libtiff_writes_and_reads(dtype):
    x = noise(RNG, (20, 31, 3), dtype)
    Path("x.tif").write_bytes(imagecodecs.tiff_encode(x, photometric="rgb", compression="lzw"))
    there_and_back("x.tif", "back.tif", "--level", "0")
    assert_same(imagecodecs.tiff_decode(Path("back.tif").read_bytes()), x)


@pytest.mark.parametrize(
    ("photometric", "bands", "extra"),
    [
        ("rgb", 4, ["unspecified"]),
        ("rgb", 4, ["assocalpha"]),
        ("rgb", 5, ["unassalpha", "unspecified"]),
        ("separated", 4, None),
        ("separated", 5, ["unassalpha"]),
        ("cielab", 3, None),
        ("miniswhite", 2, ["unassalpha"]),
    ],
)
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_bands_keep_their_values_and_their_meaning(photometric, bands, extra, dtype):
    x = noise(RNG, (9, 11, bands), dtype)
    tifffile.imwrite("x.tif", x, photometric=photometric, extrasamples=extra, planarconfig="contig")
    assert_same(samples("x.tif"), x)
    there_and_back("x.tif", "back.tif", "--integer")
    with tifffile.TiffFile("x.tif") as original, tifffile.TiffFile("back.tif") as back:
        assert_same(back.asarray(), x)
        assert back.pages[0].photometric == original.pages[0].photometric
        assert back.pages[0].extrasamples == original.pages[0].extrasamples
    assert main(["compress", "x.tif"]) == 0


def test_a_png_looks_like_the_tiff_or_is_refused(capsys):
    tifffile.imwrite("x.tif", np.uint8([[0, 5], [250, 255]]), photometric="miniswhite")
    there_and_back("x.tif", "back.png")
    assert np.asarray(Image.open("back.png")).tolist() == [[255, 250], [5, 0]]
    x = np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]])
    tifffile.imwrite("x.tif", x, photometric="rgb", extrasamples=["assocalpha"])
    there_and_back("x.tif", "back.png")
    assert np.asarray(Image.open("back.png")).tolist() == [[[50, 100, 255, 51], [0, 0, 0, 0]]]
    tifffile.imwrite("x.tif", x, photometric="separated")
    there_and_back("x.tif", "back.tif")
    assert "cannot hold CMYK" in refusal(capsys, "inverse", "y.npy", "z.png")


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_images_and_stacks_are_turned_upright(orientation, compression):
    x = np.uint8([[0, 1, 2], [3, 4, 5]])
    image = Image.fromarray(x)
    image.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(image))
    assert orientation != 6 or expected.tolist() == [[3, 0], [4, 1], [5, 2]]
    options = {"compression": compression, "extratags": [(274, "H", 1, orientation)]}
    tifffile.imwrite("x.tif", x, **options)
    assert_same(samples("x.tif"), expected)
    tifffile.imwrite("x.tif", np.stack([x, x + 9]), photometric="minisblack", **options)
    assert_same(samples("x.tif"), np.stack([expected, expected + 9]))


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        ("1", "group4"),
        ("1", "group3"),
        ("1", "tiff_ccitt"),
        ("P", "tiff_lzw"),
        ("PA", "raw"),
        ("LA", "packbits"),
        ("RGB", "jpeg"),
        ("YCbCr", "jpeg"),
        ("CMYK", "jpeg"),
    ],
)
def test_what_pillow_writes(mode, compression):
    image = Image.fromarray(noise(RNG, (24, 37, 4), "u1"))
    image = image.convert("RGB").quantize().convert(mode) if "P" in mode else image.convert(mode)
    image.save("x.tif", compression=compression)
    shown = {"P": "RGB", "PA": "RGBA", "YCbCr": "RGB"}.get(mode, mode)
    assert_same(samples("x.tif"), np.asarray(Image.open("x.tif").convert(shown)))


def test_a_palette_of_16_bits():
    x, palette = noise(RNG, (5, 6), "u1"), noise(RNG, (3, 256), "u2")
    tifffile.imwrite("x.tif", x, colormap=palette)
    assert_same(samples("x.tif"), palette.T[x])


@pytest.mark.parametrize(
    ("axes", "dtype", "options", "dim"),
    [
        ("ZYX", "u2", {}, [0, 1, 2]),
        ("ZYX", "f4", {"truncate": True, "byteorder": ">"}, [0, 1, 2]),
        ("TZCYX", "u1", {"compression": "zlib"}, [0, 1, 3, 4]),
        ("TYXS", "u1", {}, [0, 1, 2]),
        ("CYX", "u2", {}, [1, 2]),
    ],
)
def test_imagej_stacks(axes, dtype, options, dim):
    x = noise(RNG, [{"T": 2, "Z": 5, "C": 2, "Y": 9, "X": 11, "S": 3}[a] for a in axes], dtype)
    tifffile.imwrite("x.tif", x, imagej=True, metadata={"axes": axes}, **options)
    there_and_back("x.tif", "back.tif", "--level", "0")
    assert dims() == dim
    with tifffile.TiffFile("back.tif") as back:
        assert (back.series[0].kind, back.series[0].axes) == ("imagej", axes)
        assert_same(back.asarray(), x)


def test_other_stacks(capsys):
    x = noise(RNG, (2, 5, 16, 32), "u2")
    tifffile.imwrite("x.tif", x, ome=True, metadata={"axes": "CZYX"})
    assert_same(samples("x.tif"), x)
    assert dims() == [1, 2, 3]
    tifffile.imwrite("x.tif", x, volumetric=True, tile=(2, 16, 16), compression="zlib")
    assert_same(samples("x.tif"), x)
    first, *others = map(Image.fromarray, x[0])
    first.save("x.tif", save_all=True, append_images=others)
    assert_same(samples("x.tif"), x[0])
    for metadata in ({}, None):
        with tifffile.TiffWriter("x.tif") as file:
            for k, plane in enumerate(x[1]):
                file.write(plane, compression="lzw" if k % 2 else None, metadata=metadata)
        assert_same(samples("x.tif"), x[1])
    assert "stack" in refusal(capsys, "inverse", "y.npy", "z.png")


@pytest.mark.parametrize(
    "shape", [(5, 6), (5, 6, 3), (5, 6, 7), (2, 3, 4, 3), (1, 5, 6), (5, 6, 1)]
)
def test_any_array_can_become_a_tiff(shape):
    np.save("x.npy", x := noise(RNG, shape, ">i2"))
    there_and_back("x.npy", "back.tif", "--integer")
    assert_same(tifffile.imread("back.tif"), x)


@pytest.mark.parametrize("metadata", [{}, None])
@pytest.mark.parametrize("place", ["after", "before", "below"])
@pytest.mark.parametrize("shape", [(32, 48), (5, 32, 48)])
def test_overviews_are_ignored(shape, place, metadata):
    x = noise(RNG, shape, "u2")
    parts = [
        (x, {"subifds": 1} if place == "below" else {}),
        (x[..., ::2, ::2], {"subfiletype": 1}),
    ]
    with tifffile.TiffWriter("x.tif") as file:
        for array, options in reversed(parts) if place == "before" else parts:
            file.write(array, metadata=metadata, **options)
    assert_same(samples("x.tif"), x)


@pytest.mark.parametrize("metadata", [{}, None])
@pytest.mark.parametrize("other", [np.ones((4, 4), "u2"), np.ones((8, 8), "i2")])
def test_pages_that_differ_are_refused(other, metadata, capsys):
    with tifffile.TiffWriter("x.tif") as file:
        for k in range(12):
            file.write(other if k == 4 else np.ones((8, 8), "u2"), metadata=metadata)
    assert "pages that differ" in refusal(capsys, "forward", "x.tif", "y.npy")
    assert main(["demo", "x.tif"]) == 0


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw"}, {"imagej": True}, {"imagej": True, "truncate": True}, None],
)
def test_a_file_that_is_cut_anywhere_is_refused_or_whole(options, capsys):
    x = noise(RNG, (3, 6, 7, 3), "u1")
    if options is None:  # libtiff puts the tags after the samples
        Path("x.tif").write_bytes(imagecodecs.tiff_encode(x, photometric="rgb"))
    else:
        tifffile.imwrite("x.tif", x, photometric="rgb", **options)
    data = Path("x.tif").read_bytes()
    for size in range(4, len(data), 29):
        Path("x.tif").write_bytes(data[:size])
        if main(["forward", "x.tif", "y.npy", "--force", "--level", "0", "--integer"]) == 0:
            np.testing.assert_array_equal(np.load("y.npy"), x, err_msg=f"cut at {size}")
        else:
            (line,) = capsys.readouterr().err.splitlines()
            assert "truncated" in line


@pytest.mark.parametrize("command", [["forward", "x.tif", "y.npy"], ["demo", "x.tif"]])
@pytest.mark.parametrize("compression", [None, "lzw", "zstd"])
@pytest.mark.parametrize("rows", [8, 2**21])
def test_a_header_that_claims_terabytes(command, compression, rows, capsys):
    tifffile.imwrite("x.tif", np.ones((8, 8), "u2"), compression=compression, metadata=None)
    overwrite(ImageWidth=2**21, ImageLength=2**21, RowsPerStrip=rows)
    line = refusal(capsys, *command)
    assert "header claims" in line or "has room for" in line


@pytest.mark.parametrize(
    "options", [{"byteorder": ">"}, {"compression": "zlib", "tile": (256, 256)}]
)
def test_a_large_file_is_never_in_memory(options):
    x = np.add.outer(np.arange(2048), np.arange(4096)).astype(np.int32)
    tifffile.imwrite("x.tif", x, **options)
    tracemalloc.start()
    try:
        assert main(["forward", "x.tif", "y.npy", "--integer", "--memory", "4MiB"]) == 0
        assert main(["inverse", "y.npy", "back.tif", "--memory", "4MiB"]) == 0
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < x.nbytes / 4
    assert_same(tifffile.imread("back.tif"), x)


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("shape", [(32, 48), (32, 48, 3)])
def test_the_masks_of_a_geotiff_are_no_pages(shape, metadata):
    x = noise(RNG, shape, "u1")
    valid = np.atleast_3d(x)[..., 0] > 9
    with tifffile.TiffWriter("x.tif") as file:
        for step, reduced in [(1, 0), (2, 1)]:
            file.write(x[::step, ::step], subfiletype=reduced, metadata=metadata)
            mask = {"subfiletype": 4 + reduced, "photometric": "mask", "metadata": None}
            file.write(valid[::step, ::step], **mask)
    assert_same(samples("x.tif"), x)
