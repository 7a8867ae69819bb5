"""PNG, Netpbm, JPEG 2000 and Pillow's formats through the command."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from commands import assert_same, noise, refusal, samples, there_and_back
from PIL import Image, ImageOps

from torchdwt.cli import main
from torchdwt.cli.formats import images

pytestmark = pytest.mark.usefixtures("elsewhere")
RNG = np.random.default_rng(0)


def write_png(x, bits, colour, size=None, **chunks):
    """From the specification, as no library writes grey of 2 or 4 bits."""
    digits = (x.reshape(len(x), -1, 1).astype(int) >> np.arange(bits)[::-1]) & 1
    rows = np.packbits(digits.reshape(len(x), -1), axis=1)
    header = struct.pack(">IIBBxxx", *(size or x.shape[1::-1]), bits, colour)
    pixels = zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes())
    data = b"\x89PNG\r\n\x1a\n"
    for name, body in ({"IHDR": header} | chunks | {"IDAT": pixels, "IEND": b""}).items():
        chunk = name.encode() + body
        data += struct.pack(">I", len(body)) + chunk + struct.pack(">I", zlib.crc32(chunk))
    Path("x.png").write_bytes(data)


def decode_png(name):
    return imagecodecs.png_decode(Path(name).read_bytes())


@pytest.mark.parametrize("transparent", [False, True])
@pytest.mark.parametrize(
    ("bits", "bands"), [(1, 1), (2, 1), (4, 1), (8, 1), (16, 1), (8, 3), (16, 3)]
)
def test_a_png_of_any_depth_with_a_transparent_value(bits, bands, transparent):
    x = noise(RNG, (9, 13, bands), {1: "?", 16: "u2"}.get(bits, "u1"), bits)
    chunks = {"tRNS": x[0, 0].astype(">u2").tobytes()} if transparent else {}
    write_png(x, bits, 0 if bands == 1 else 2, gAMA=struct.pack(">I", 100000), **chunks)
    alpha = ((x != x[0, 0]).any(axis=2) * (2**bits - 1)).astype(x.dtype)
    assert_same(samples("x.png"), np.dstack([x, alpha]) if transparent else x.squeeze())
    there_and_back("x.png", "back.png", "--integer")
    assert_same(decode_png("back.png"), decode_png("x.png"))
    there_and_back("x.png", "back.tif", "--integer")
    assert_same(samples("back.tif"), samples("x.png"))


@pytest.mark.parametrize("bits", [1, 4, 8])
def test_a_png_with_a_palette(bits):
    x, palette = noise(RNG, (9, 13), "u1", bits), noise(RNG, (2**bits, 4), "u1")
    write_png(x, bits, 3, PLTE=palette[:, :3].tobytes(), tRNS=palette[:, 3].tobytes())
    assert_same(samples("x.png"), palette[x])


@pytest.mark.parametrize(("bits", "dtype"), [(4, "u1"), (16, "u2")])
def test_a_png_that_is_wider_than_libpng_allows(bits, dtype, capsys):
    x = np.resize(noise(RNG, 7, dtype, bits), (1, 1_000_002))
    write_png(x, bits, 0)
    assert_same(images.read(Path("x.png")).array, x)
    if bits == 16:
        write_png(x, bits, 0, tRNS=bytes(2))
        assert "over 1,000,000 pixels" in refusal(capsys, "forward", "x.png", "y.npy")


@pytest.mark.parametrize("name", ["x.png", "x.jpg", "x.webp", "x.avif"])
def test_exif_turns_a_photograph_upright(name):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(noise(RNG, (8, 12, 3), "u1")).save(name, exif=exif)
    assert_same(samples(name), np.asarray(ImageOps.exif_transpose(Image.open(name))))
    assert np.load("y.npy").shape == (12, 8, 3)


@pytest.mark.parametrize("kind", [2, 3, 5, 6])
@pytest.mark.parametrize("maximum", [1, 100, 255, 256, 1000, 4095, 65535])
def test_netpbm_samples_are_not_rescaled(kind, maximum):
    shape = (5, 7, 3) if kind in (3, 6) else (5, 7)
    x = RNG.integers(0, maximum + 1, shape).astype("u1" if maximum < 256 else ">u2")
    x.flat[0] = min(1000, maximum) if maximum > 255 else min(ord("\n"), maximum)
    body = x.tobytes() if kind > 3 else " ".join(map(str, x.flat)).encode()
    Path("x.pnm").write_bytes(b"P%d\r\n# 1 2\n7\t5 # wide\n%d\n" % (kind, maximum) + body)
    assert_same(samples("x.pnm"), x)
    there_and_back("x.pnm", "back.pnm", "--integer")
    assert Path("back.pnm").read_bytes() == b"P%d\n7 5\n%d\n" % (3 + x.ndim, maximum) + x.tobytes()


@pytest.mark.parametrize("tail", [b"\x1a", b"\0\0", b"end", b"3 -1"])
def test_what_follows_the_last_decimal_sample_is_ignored(tail):
    Path("x.pgm").write_bytes(b"P2 +2 1 255 1 2\n" + tail)
    assert samples("x.pgm").tolist() == [[1, 2]]


def test_edited_coefficients_are_clipped_to_the_depth_of_the_file():
    Path("x.pgm").write_text("P2 2 1 4095 1000 3000")
    assert main(["forward", "x.pgm", "y.npy"]) == 0
    np.save("y.npy", 2 * np.load("y.npy"))
    assert main(["inverse", "y.npy", "z.pgm"]) == 0
    assert samples("z.pgm").tolist() == [[2000, 4095]]


def test_compress_takes_the_maximum_for_white():
    Path("x.pgm").write_text("P2 2 1 4095 0 4095")
    assert main(["compress", "x.pgm"]) == 0
    assert np.asarray(Image.open("x-compressed.png"))[0, :2, 0].tolist() == [0, 255]


@pytest.mark.parametrize("bands", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(
    ("dtype", "bits", "kind"),
    [
        ("u1", 4, "jp2"),
        ("u1", 8, "j2k"),
        ("i1", 8, "jp2"),
        ("u2", 12, "jp2"),
        ("i2", 12, "j2k"),
        ("u2", 16, "jp2"),
        ("u4", 20, "jp2"),
    ],
)
def test_jpeg_2000(dtype, bits, kind, bands):
    x = noise(RNG, (33, 40, bands), dtype, bits).squeeze()
    data = imagecodecs.jpeg2k_encode(x, codecformat=kind, bitspersample=bits, planar=False)
    Path("x").write_bytes(data)
    assert_same(samples("x"), x)
    there_and_back("x", f"back.{kind}", "--integer")
    assert_same(imagecodecs.jpeg2k_decode(Path(f"back.{kind}").read_bytes()), x)


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [
        ("bmp", "1"),
        ("pbm", "1"),
        ("pfm", "F"),
        ("tga", "RGBA"),
        ("webp", "RGB"),
        ("gif", "L"),
        ("avif", "RGB"),
        ("jp2", "CMYK"),
    ],
)
def test_what_pillow_writes_comes_back(suffix, mode):
    Image.fromarray(noise(RNG, (33, 40, 3), "u1")).convert(mode).save(f"x.{suffix}")
    there_and_back(f"x.{suffix}", f"back.{suffix}", "--level", "0")
    with Image.open(f"x.{suffix}") as original, Image.open(f"back.{suffix}") as back:
        assert back.mode == original.mode
        assert back.convert(mode).tobytes() == original.convert(mode).tobytes()


def test_a_cmyk_jpeg(capsys):
    Image.fromarray(noise(RNG, (8, 12, 3), "u1")).convert("CMYK").save("x.jpg")
    there_and_back("x.jpg", "back.tif")
    assert Image.open("back.tif").mode == "CMYK"
    assert Image.open("back.tif").tobytes() == Image.open("x.jpg").tobytes()
    there_and_back("x.jpg", "back.jpg")
    assert Image.open("back.jpg").mode == "CMYK"
    assert "lossy" in capsys.readouterr().err


def test_what_cannot_be_read_whole_is_refused(capsys):
    x = noise(RNG, (40, 40, 3), "u2", 10)
    png, jp2 = imagecodecs.png_encode(x), imagecodecs.jpeg2k_encode(x, codecformat="j2k")
    write_png(x, 16, 2, size=(50000, 50000))
    Image.new("L", (4, 4)).save("two.png", save_all=True, append_images=[Image.new("L", (4, 4), 9)])
    Image.new("L", (4, 4)).save("deep.sgi", bpc=2)
    for data, message in [
        (png[:-99], "truncated"),
        (png[:20], "runcated"),
        (jp2[:-99], "truncated"),
        (jp2[:20], "truncated"),
        (jp2[:8] + struct.pack(">II", 2**21, 2**21) + jp2[16:], "has room for"),
        (Path("x.png").read_bytes(), "header claims"),
        (Path("two.png").read_bytes(), "2 frames"),
        (Path("deep.sgi").read_bytes(), "more than 8 bits"),
        (imagecodecs.avif_encode(x, bitspersample=10), "more than 8 bits"),
        (b"P5 99999999 99999999 255 abc", "header claims"),
        (b"P2 2 2 255 1 2 3", "3 of 4 samples"),
        (b"P2 2 1 255 1 -2", "not a 16-bit number"),
        (b"P5 2 0 255 ", "damaged header"),
        (b"P5 1 1 255 aP5 1 1 255 b", "several images"),
        (b"P2 1 1 255 7\nP2 1 1 255 8", "several images"),
        (b"", "not an image"),
    ]:
        Path("x").write_bytes(data)
        assert message in refusal(capsys, "forward", "x", "y.npy")


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        ("DIB", "RGB"),
        ("QOI", "RGBA"),
        ("ICO", "RGBA"),
        ("PCX", "RGB"),
        ("SGI", "RGB"),
        ("DDS", "RGBA"),
        ("BLP", "P"),
        ("MSP", "1"),
        ("XBM", "1"),
        ("IM", "F"),
        ("SPIDER", "F"),
    ],
)
@pytest.mark.filterwarnings("ignore:IM image format is deprecated")
def test_the_rarer_formats_that_pillow_writes(kind, mode):
    image = Image.fromarray(noise(RNG, (16, 16, 3), "u1")).convert(mode)
    image.save("x", kind)
    assert samples("x").tolist() == np.asarray(image.convert(mode.replace("P", "RGB"))).tolist()


def saved(x, kind, **options):
    Image.fromarray(x).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def test_the_formats_that_pillow_only_reads():
    grey, rgb = noise(RNG, (16, 16), "u1"), noise(RNG, (16, 16, 3), "u1")
    icon, png = saved(rgb, "ICO", bitmap_format="bmp"), saved(rgb, "PNG")
    pixar = b"\x80\xe8\0\0".ljust(416, b"\0") + struct.pack("<2H4x2H", 16, 16, 14, 2)
    for data, expected in [
        (struct.pack(">8I", 0x59A66A95, 16, 16, 8, 256, 1, 0, 0) + grey.tobytes(), grey),  # Sun
        (b"8BPS" + struct.pack(">H6xHIIHH14x", 1, 1, 16, 16, 8, 1) + grey.tobytes(), grey),
        (struct.pack(">5I4sI", 29, 2, 16, 16, 1, b"GIMP", 1) + b"\0" + grey.tobytes(), grey),
        (struct.pack("<3I", 0x3ADE68B1, 12, 0) + saved(rgb, "PCX"), rgb),
        (b"\0\0\2" + icon[3:], rgb),  # a cursor
        (struct.pack(">4sI4sI", b"icns", len(png) + 16, b"icp4", len(png) + 8) + png, rgb),
        (pixar.ljust(1024, b"\0") + rgb.tobytes(), rgb),
        (b"width 16\nheight 16\npixel n8\n\x0c" + grey.tobytes(), grey),  # IM Tools
        (b"P7 332\n#END_OF_COMMENTS\n2 1 255\n\xe0\3", [[[255, 0, 0], [0, 0, 255]]]),
        (b'/* XPM */\n"1 1 1 1",\n"a c #010203",\n"a"\n', [[[1, 2, 3]]]),
    ]:
        Path("x").write_bytes(data)
        found = samples("x")
        assert (found[..., :3] if found.ndim == 3 else found).tolist() == np.array(
            expected
        ).tolist()


def test_an_icon_or_a_texture_of_more_than_8_bits(capsys):
    png = imagecodecs.png_encode(noise(RNG, (16, 16, 3), "u2"))
    dds = saved(noise(RNG, (4, 4, 4), "u1"), "DDS")
    for data in [
        struct.pack("<3H4B2H2I", 0, 1, 1, 16, 16, 0, 0, 1, 32, len(png), 22) + png,
        dds[:92] + struct.pack("<4I", 0x3FF, 0x3FF << 10, 0x3FF << 20, 3 << 30) + dds[108:],
    ]:
        Path("x").write_bytes(data)
        assert "more than 8 bits" in refusal(capsys, "forward", "x", "y.npy")
