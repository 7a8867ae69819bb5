"""Sound files through the command, against the standard library's `wave` where it reaches."""

import resource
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


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "rf64", "w64", "au", "ogg"])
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
