"""Sound files through the command, against the standard library's `wave` where it reaches."""

import os
import re
import struct
import wave
from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import assert_same, noise, refusal, samples, there_and_back

import torchdwt
from torchdwt.cli import main
from torchdwt.cli.formats.sound import Sound

pytestmark = pytest.mark.usefixtures("elsewhere")
RNG = np.random.default_rng(0)
TONE = 0.5 * np.sin(np.arange(9000)[:, None] * [0.05, 0.11])


def write_wave(x, width, rate=22050):
    with wave.open("x.wav", "wb") as file:
        file.setparams((x.size // len(x), width, rate, 0, "NONE", ""))
        file.writeframes(x.astype("<i4")[..., None].view("u1")[..., :width].tobytes())


@pytest.mark.parametrize("shape", [(1,), (70001,), (999, 2), (3, 6)])
@pytest.mark.parametrize(("dtype", "width"), [("u1", 1), ("i2", 2), ("i4", 3), ("i4", 4)])
def test_a_wav_file_comes_back_bit_for_bit(dtype, width, shape):
    x, level = noise(RNG, shape, dtype, 8 * width), min(shape[0] - 1, 2)
    write_wave(x, width)
    assert_same(samples("x.wav"), x)
    there_and_back("x.wav", "back.wav", "--integer", "--level", str(level))
    assert_same(np.load("y.npy"), torchdwt.lwt(x, "cdf53", level, 0, integer=True))
    with wave.open("x.wav") as original, wave.open("back.wav") as back:
        assert back.getparams() == original.getparams()
        assert back.readframes(len(x)) == original.readframes(len(x))


@pytest.mark.parametrize("flags", [["--integer"], ["--wavelet", "db4", "--level", "5"]])
@pytest.mark.parametrize(
    ("source", "encoding", "result", "written"),
    [
        ("x.flac", "PCM_16", "back.flac", "PCM_16"),
        ("x.flac", "PCM_24", "back.FLAC", "PCM_24"),
        ("x.flac", "PCM_S8", "back.wav", "PCM_U8"),
        ("x.wav", "PCM_U8", "back.flac", "PCM_S8"),
        ("x.wav", "ULAW", "back.wav", "ULAW"),
        ("x.wav", "ALAW", "back.flac", "PCM_16"),
        ("x.wav", "IMA_ADPCM", "back.wav", "PCM_16"),
        ("x.aiff", "PCM_24", "back.aiff", "PCM_24"),
        ("x.rf64", "PCM_32", "back.w64", "PCM_32"),
    ],
)
def test_the_rate_and_the_depth_are_kept(source, encoding, result, written, flags):
    soundfile.write(source, TONE, 96000, encoding)
    there_and_back(source, result, *flags)
    assert (soundfile.info(result).samplerate, soundfile.info(result).subtype) == (96000, written)
    assert_same(soundfile.read(result)[0], soundfile.read(source)[0])


@pytest.mark.parametrize(("encoding", "dtype"), [("FLOAT", "float32"), ("DOUBLE", "float64")])
def test_floats_are_not_clipped(encoding, dtype, capsys):
    x = (9 * TONE).astype(dtype)
    soundfile.write("x.wav", x, 8000, encoding)
    assert_same(samples("x.wav"), x)
    there_and_back("x.wav", "back.wav")
    assert soundfile.info("back.wav").subtype == encoding
    np.testing.assert_allclose(soundfile.read("back.wav")[0], x, 0, 50 * np.finfo(dtype).eps)
    assert "FLAC cannot hold" in refusal(capsys, "inverse", "y.npy", "z.flac")
    assert "is no image" in refusal(capsys, "inverse", "y.npy", "z.png")


def test_edited_coefficients_are_clipped_and_never_wrap():
    write_wave(np.array([-(2**22) - 9, 5, 2**22 + 9, 7]), 3)
    assert main(["forward", "x.wav", "y.npy"]) == 0
    np.save("y.npy", 2 * np.load("y.npy"))
    assert main(["inverse", "y.npy", "z.wav"]) == 0
    assert samples("z.wav").tolist() == [-(2**23), 10, 2**23 - 1, 14]


@pytest.mark.parametrize("suffix", ["ogg", "mp3"])
def test_a_lossy_format_says_so(suffix, capsys):
    soundfile.write(f"x.{suffix}", TONE, 16000)
    there_and_back(f"x.{suffix}", "back.wav")
    original = soundfile.read(f"x.{suffix}")[0]
    np.testing.assert_allclose(soundfile.read("back.wav")[0], original, 0, 1e-6)
    assert capsys.readouterr().err == ""
    there_and_back(f"x.{suffix}", f"back.{suffix}")
    assert "lossy" in capsys.readouterr().err
    assert soundfile.info(f"back.{suffix}").frames == len(original)


def test_more_channels_than_a_format_has(capsys):
    write_wave(noise(RNG, (50, 9), "i2"), 2)
    assert main(["forward", "x.wav", "y.npy"]) == 0
    assert "FLAC cannot hold 9 channels" in refusal(capsys, "inverse", "y.npy", "z.flac")


@pytest.mark.parametrize("result", ["z.wav", "z.flac"])
def test_a_write_that_fails_leaves_no_file(result, capsys):
    resource = pytest.importorskip("resource", reason="only Unix limits the size of a file")
    write_wave(noise(RNG, (300_000,), "i2"), 2)
    assert main(["forward", "x.wav", "y.npy", "--integer"]) == 0
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, limits[1]))
    try:
        line = refusal(capsys, "inverse", "y.npy", result)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"cannot write {result}" in line


def test_blocks_join_up():
    write_wave(x := noise(RNG, (1000, 2), "i2"), 2)
    sound = Sound(Path("x.wav"))
    assert (sound.rate, sound.frames, sound.channels) == (22050, 1000, 2)
    assert_same(np.concatenate(list(sound.blocks(300))), x / np.float32(2**15))


@pytest.mark.parametrize(
    "suffix",
    [
        "wav",
        "flac",
        "aiff",
        "rf64",
        "w64",
        "au",
        "ogg",
        "mp3",
        "caf",
        "nist",
        "avr",
        "voc",
        "mat4",
        "mat5",
        "mpc2k",
    ],
)
def test_a_truncated_file_is_refused(suffix, capsys):
    path = Path(f"x.{suffix}")
    soundfile.write(path, RNG.uniform(-1, 1, (30000, 2)), 8000)
    path.write_bytes(path.read_bytes()[:-999])
    assert "truncated" in refusal(capsys, "forward", path.name, "y.npy")


def test_headers_that_give_a_wrong_length(capsys):
    soundfile.write("x.flac", TONE, 8000)
    data = bytearray(Path("x.flac").read_bytes())
    data[21] |= 0x0F  # 64 billion frames more
    Path("x.flac").write_bytes(data)
    assert "truncated" in refusal(capsys, "forward", "x.flac", "y.npy")
    soundfile.write("x.wav", TONE[:0], 8000)
    assert "no sound" in refusal(capsys, "forward", "x.wav", "y.npy")
    write_wave(x := noise(RNG, (99,), "i2"), 2)
    data = Path("x.wav").read_bytes()
    Path("x.wav").write_bytes(data[:40] + struct.pack("<I", 0xFFFFFFFF) + data[44:])  # from a pipe
    assert_same(samples("x.wav"), x)


def write_riff(data, bits, frame_bytes, channels=1, *, size=None, tag=1, extension=b"", rate=None):
    """From the specification, with whatever the arguments get wrong."""
    fields = tag, channels, 8000, 8000 * (rate or frame_bytes), frame_bytes, bits
    form = struct.pack("<HHIIHH", *fields) + extension
    body = b"WAVEfmt " + struct.pack("<I", len(form)) + form
    body += b"data" + struct.pack("<I", size or len(data))
    riff = min(len(body) + (size or len(data)), 2**32 - 1)
    Path("x.wav").write_bytes(b"RIFF" + struct.pack("<I", riff) + body + data)


def packed(x, width):
    return np.asarray(x, "<i4")[..., None].view("u1")[..., :width].tobytes()


@pytest.mark.parametrize(
    "kind",
    "WAVEX CAF AU NIST IRCAM VOC AVR PAF PVF SVX HTK MPC2K XI MAT4 MAT5".split(),  # noqa: SIM905
)
def test_the_rarer_formats(kind):
    x = noise(RNG, 1001, "i2")
    soundfile.write("x", x, 8000, "DPCM_16" if kind == "XI" else "PCM_16", format=kind)
    assert_same(samples("x"), x)


def test_a_format_of_a_law():
    x = np.array([8, -8, 24, 5504], "i2")  # A-law has these exactly
    soundfile.write("x", x, 8000, "ALAW", format="WVE")
    assert_same(samples("x"), x)


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("writer", ["sox", 0xFFFFFFFF, 0x80000000, 0x7FFFFFFF])
def test_a_wav_file_from_a_pipe(writer, width, channels):
    x, frame = noise(RNG, (100, channels), "i4", 8 * width), width * channels
    size = 0x7FFFF000 // frame * frame if writer == "sox" else writer
    write_riff(packed(x, width), 8 * width, frame, channels, size=size)
    assert samples("x.wav").tolist() == x.squeeze().tolist()


def test_an_aiff_file_from_a_pipe():
    soundfile.write("x.aiff", x := noise(RNG, (100, 3), "i2"), 8000)
    data = bytearray(Path("x.aiff").read_bytes())
    struct.pack_into(">I", data, data.index(b"SSND") + 4, 8 + 0x7F000000 // 6 * 6)
    Path("x.aiff").write_bytes(data)
    assert_same(samples("x.aiff"), x)


def test_a_file_from_a_pipe_that_outgrew_its_placeholder():
    write_riff(b"", 16, 2, size=0x7FFFF000)
    os.truncate("x.wav", 2**31 + 2**20)
    with pytest.raises(ValueError, match="written to a pipe"):
        Sound(Path("x.wav"))


@pytest.mark.parametrize(("bits", "channels"), [(24, 1), (24, 2), (16, 1)])
@pytest.mark.parametrize("command", ["forward x.wav y.npy", "scalogram x.wav"])
def test_samples_in_more_bytes_than_they_need(command, bits, channels, capsys):
    write_riff(packed([-5, 1000, 70000] * channels, 4), bits, 4 * channels, channels)
    assert f"{bits}-bit samples in 4 bytes" in refusal(capsys, *command.split())


def test_a_slip_in_the_size_of_a_frame():
    write_riff(packed([-5, 1000, 7], 2), 16, 4, rate=2)
    assert samples("x.wav").tolist() == [-5, 1000, 7]


@pytest.mark.parametrize(("bits", "width"), [(12, 2), (20, 3), (24, 4)])
def test_samples_of_fewer_bits_than_their_bytes(bits, width):
    pcm = bytes.fromhex("0100000000001000800000aa00389b71")
    header = {"tag": 0xFFFE, "extension": struct.pack("<HHI", 22, bits, 4) + pcm}
    x = noise(RNG, 99, "i4", bits)
    write_riff(packed(x << 8 * width - bits, width), 8 * width, width, **header)
    assert samples("x.wav").tolist() == x.tolist()
    there_and_back("x.wav", "back.wav", "--integer")
    assert_same(soundfile.read("back.wav")[0], soundfile.read("x.wav")[0])
    write_riff(packed(x, width), 8 * width, width, **header)  # the low bits are in use after all
    assert samples("x.wav").tolist() == x.tolist()


def mp3(x, mode):
    """The file's bytes, the same without the Xing frame, and how many samples that leaves."""
    soundfile.write("x.mp3", x, 44100, bitrate_mode=mode, compression_level=0.5)
    data = Path("x.mp3").read_bytes()
    count, _ = struct.unpack_from(">II", data, re.search(b"Xing|Info", data).end() + 4)
    return data, data[data.index(data[:2], 4) :], 1152 * count


@pytest.mark.parametrize("channels", [1, 2])
def test_an_mp3_file_has_no_seam_between_blocks(channels):
    tone = np.sin(2 * np.pi * 440 / 44100 * np.arange(88200))
    soundfile.write("x.mp3", np.outer(tone, [0.5, 0.2][:channels]), 44100)
    whole = soundfile.read("x.mp3", dtype="float32")[0]
    np.testing.assert_allclose(samples("x.mp3"), whole, 0, 1e-6)
    blocks = np.concatenate(list(Sound(Path("x.mp3")).blocks(1000)))
    np.testing.assert_allclose(blocks.squeeze(), whole, 0, 1e-6)


@pytest.mark.parametrize("wrapper", ["none", "tags", "wav"])
@pytest.mark.parametrize("mode", ["CONSTANT", "VARIABLE"])
def test_an_mp3_file_that_does_not_count_its_frames(mode, wrapper, capfd):
    x = np.r_[RNG.uniform(-0.5, 0.5, 5000), 0.3 * np.sin(0.05 * np.arange(70000))]
    _, bare, count = mp3(x, mode)
    whole = soundfile.read("x.mp3")[0]
    tagged = b"ID3\3\0\0\0\1\0\0" + bytes(2**14 + 99) + bare + b"TAG" + bytes(125)
    Path("x.wav").write_bytes(tagged if wrapper == "tags" else bare)
    if wrapper == "wav":
        write_riff(bare, 0, 1, tag=0x55, extension=struct.pack("<H12x", 12))
    found, delay = samples("x.wav"), 1105  # of the encoder and the decoder, which Xing states
    assert len(found) == count
    np.testing.assert_allclose(found[delay:][: len(x)], whole, 0, 1e-6)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_joined_files_are_not_cut_to_the_first(suffix, capsys):
    path, parts = Path(f"x.{suffix}"), []
    for _ in range(2):
        soundfile.write(path, RNG.uniform(-0.5, 0.5, 30000), 44100)
        parts.append(path.read_bytes())
    path.write_bytes(b"".join(parts))
    assert "several sounds joined" in refusal(capsys, "forward", path.name, "y.npy")


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "flac", "wav"])
def test_a_tag_at_the_end_is_no_damage(suffix):
    soundfile.write(path := Path(f"x.{suffix}"), TONE, 16000)
    expected = samples(path.name)
    path.write_bytes(path.read_bytes() + b"TAG" + bytes(125))
    assert_same(samples(path.name), expected)


def test_an_ogg_file_that_ends_between_pages(capsys):
    soundfile.write("x.ogg", RNG.uniform(-1, 1, 90000), 8000)
    data = Path("x.ogg").read_bytes()
    Path("x.ogg").write_bytes(data[: data.rindex(b"OggS")])
    assert "its end may be missing" in refusal(capsys, "forward", "x.ogg", "y.npy")


def test_an_mp3_file_that_counts_a_frame_too_many(capsys):
    data = bytearray(mp3(RNG.uniform(-0.5, 0.5, 30000), "VARIABLE")[0])
    whole, field = samples("x.mp3"), data.index(b"Xing") + 8
    (count,) = struct.unpack_from(">I", data, field)
    struct.pack_into(">I", data, field, count + 1)
    Path("x.mp3").write_bytes(data)
    assert_same(samples("x.mp3")[: len(whole)], whole)
    struct.pack_into(">I", data, field, count + 9)
    Path("x.mp3").write_bytes(data)
    assert "damaged" in refusal(capsys, "forward", "x.mp3", "z.npy")


def test_long_tags_do_not_hide_that_a_file_is_truncated(capsys):
    write_wave(x := noise(RNG, (999,), "i2"), 2)
    data, tags = Path("x.wav").read_bytes(), b"INFO" + 30 * (b"ICMT\x64\0\0\0" + 100 * b"x")
    body = data[8:36] + b"LIST" + struct.pack("<I", len(tags)) + tags + data[36:]
    Path("x.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert_same(samples("x.wav"), x)
    os.truncate("x.wav", len(body) - 100)
    assert "truncated" in refusal(capsys, "forward", "x.wav", "z.npy")
