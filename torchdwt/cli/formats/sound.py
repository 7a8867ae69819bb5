"""Sound files, through libsndfile: WAV and FLAC, and also AIFF, Ogg, MP3 and others.

`soundfile` is imported where it is used, so that the other commands work without libsndfile.
"""

import contextlib
import errno
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from torchdwt.cli.formats import kinds, mpeg, sound_faults
from torchdwt.cli.formats.samples import Header, Samples, allocate, bits_of, maximum_of

FORMATS = {
    ".wav": "WAV",
    ".flac": "FLAC",
    ".aif": "AIFF",
    ".aiff": "AIFF",
    ".aifc": "AIFF",
    ".au": "AU",
    ".caf": "CAF",
    ".rf64": "RF64",
    ".w64": "W64",
    ".ogg": "OGG",
    ".opus": "OGG",
    ".mp3": "MP3",
}

# libsndfile gets only these, and MPEG. The tests compare the samples of each.
_SIGNATURES = (
    rb"(RIFF|RIFX|RF64)....WAVE|riff\.\x91",
    rb"FORM....(AIF[FC]|8SVX|16SV)",
    rb"fLaC|OggS|caff\0|\.snd|dns\.|NIST_1A",
    rb"Creative Voice File|2BIT| paf|fap |PVF1|ALawSoundFile|Extended Instrument",
    rb"d\xa3[\0-\x07]\0|\0[\0-\x07]\xa3d",  # IRCAM
    rb"\x01\x04[ -~]{17}",  # Akai MPC
    rb"[\0-\x0f]...\0[\0-\x01]..\0\x02\0\0",  # HTK
    rb"(.{20}|MATLAB 5.{168})samplerate\0",  # a MATLAB file that was saved as a sound
)
_LOSSY = ("VORBIS", "OPUS", "MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III")
# The dtype and the bits of each encoding's samples. The plainest of each depth comes first.
_ENCODINGS = {
    "PCM_S8": ("i1", 8),
    "PCM_U8": ("u1", 8),
    "PCM_16": ("i2", 16),
    "PCM_24": ("i4", 24),
    "PCM_32": ("i4", 32),
    "FLOAT": ("f4", 32),
    "DOUBLE": ("f8", 64),
    "ULAW": ("i2", 16),
    "ALAW": ("i2", 16),
    "ALAC_20": ("i4", 20),
    "ALAC_24": ("i4", 24),
    "ALAC_32": ("i4", 32),
    "DWVW_24": ("i4", 24),
} | dict.fromkeys(_LOSSY, ("f4", 32))
_SYSTEM_ERROR = 2  # libsndfile's code, which does not say what the system's was
_RIFF_BYTES = 2**32 - 2**16
_BLOCK_FRAMES = 1 << 16
_MPEG_FRAME = 1152  # samples
_UNKNOWN_FRAMES = 2**63 - 1


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Never by its name, so that libsndfile goes by the contents and not by the extension."""
    import soundfile

    class Sequential(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Or soundfile would seek after each read, which makes an MP3 decoder lose bits."""
            return False

    start = mpeg.first_frame(path)
    if start is None:
        with Sequential(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))) as file:
            yield file
        return
    if mpeg.is_joined(path, start):
        raise ValueError(
            f"{path} is several sounds joined, and only the first would be read. "
            "Convert it with `ffmpeg -i FILE out.wav`."
        )
    with mpeg.Unsized(path, start) as stream, Sequential(stream) as file:
        yield file


class Sound:
    """A sound file's header, and its samples a block at a time. A truncated file is refused.

    Attributes:
        rate: frames a second. A frame is one sample of each channel.
        frames, channels: the shape of the whole sound.
        encoding: libsndfile's name for how a sample is stored, such as "PCM_24".
        bits: of an integer sample, if the header states them.
    """

    def __init__(self, path: Path) -> None:
        import soundfile

        self.path = path
        if not is_sound(path):
            raise ValueError(f"cannot read {path} as sound. {kinds.describe(path)}")
        try:
            with _opened(path) as file:
                self.rate: int = file.samplerate
                self.frames: int = file.frames
                self.channels: int = file.channels
                self.encoding: str = file.subtype
                self.bits = sound_faults.stated_bits(file)
                fault, kind = sound_faults.find(path, file), file.format
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"cannot read {path} as sound: {error.error_string} If it plays, convert it with "
                "`ffmpeg -i FILE out.wav`."
            ) from None
        if fault:
            raise ValueError(f"{path} {fault}")
        if self.frames == _UNKNOWN_FRAMES:
            raise ValueError(f"{path} does not state its length. Encode it again, to a file.")
        if self.frames == 0:
            raise ValueError(f"{path} holds no sound, or was written to a pipe and counts none")
        if mpeg.has_all_its_bytes(path):
            self.frames -= self._overcounted()
        if kind == "FLAC":  # only decoding the last frame shows that its header tells the truth
            next(self._blocks_from(self.frames - 1, 1, "int32"))

    def _overcounted(self) -> int:
        """Some MP3 encoders count the header's own frame, which holds no sound."""
        start = max(self.frames - _MPEG_FRAME - 1, 0)
        with _opened(self.path) as file:
            file.seek(start)
            present = len(file.read(self.frames - start))
        return self.frames - start - present if present else 0  # more is damage

    def blocks(self, size: int = _BLOCK_FRAMES, dtype: str = "float32") -> Iterator[np.ndarray]:
        """Arrays of (size, channels), of which the last may be shorter.

        Full scale is 1 for a float `dtype`, and the whole range for "int16" and "int32".
        """
        return self._blocks_from(0, size, dtype)

    def _blocks_from(self, first: int, size: int, dtype: str) -> Iterator[np.ndarray]:
        import soundfile

        damaged = f"{self.path} is truncated or damaged: it lacks some of its {self.frames} frames"
        try:
            with _opened(self.path) as file:
                if first:
                    file.seek(first)
                for start in range(first, self.frames, size):
                    wanted = min(size, self.frames - start)
                    block = file.read(wanted, dtype, always_2d=True)
                    if len(block) < wanted:
                        raise ValueError(damaged)
                    yield block
        except soundfile.LibsndfileError:
            raise ValueError(damaged) from None


def is_sound(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(mpeg.after_tags(file))
        head = file.read(256)
    is_known = any(re.match(signature, head, re.S) for signature in _SIGNATURES)
    return is_known or mpeg.first_frame(path) is not None


def is_lossy(suffix: str) -> bool:
    return FORMATS.get(suffix) in ("OGG", "MP3")


def _scale(dtype: np.dtype, maximum: int | None) -> tuple[int, int]:
    """libsndfile's int32 for an integer sample is `(sample - zero) << shift`. Returns those two."""
    return 128 * (dtype.kind == "u"), 32 - bits_of(maximum, dtype)


def _used_bits(sound: Sound, bits: int) -> int:
    """Fewer than the encoding's `bits` if the header says so, and the others are always zero."""
    if sound.bits is None or not 8 < sound.bits < bits:
        return bits
    padding = (1 << 32 - sound.bits) - 1
    is_padded = not any((block & padding).any() for block in sound.blocks(dtype="int32"))
    return sound.bits if is_padded else bits


def read(path: Path, folder: Path | None = None) -> Samples:
    """As (frames,) or (frames, channels), with integers as stored. Long ones go to `folder`."""
    sound = Sound(path)
    name, bits = _ENCODINGS.get(sound.encoding, ("i2", 16))  # every other codec decodes to these
    dtype = np.dtype(name)
    maximum = maximum_of(_used_bits(sound, bits), dtype)
    zero, shift = _scale(dtype, maximum)
    array = allocate((sound.frames, sound.channels), dtype, folder)
    is_float = dtype.kind == "f"
    for k, block in enumerate(sound.blocks(_BLOCK_FRAMES, dtype.name if is_float else "int32")):
        start = k * _BLOCK_FRAMES
        array[start : start + len(block)] = block if is_float else (block >> shift) + zero
    array = array if sound.channels > 1 else array[:, 0]
    axes = "TS"[: array.ndim]
    return Samples(array, Header(axes, maximum=maximum, rate=sound.rate, encoding=sound.encoding))


def _encoding(suffix: str, dtype: np.dtype, header: Header) -> str:
    """The sound's own, or else one of the same depth. A lossy format has no depth to keep."""
    import soundfile

    kind, needed = FORMATS[suffix], bits_of(header.maximum, dtype)
    depths = needed, needed + -needed % 8
    if is_lossy(suffix):
        is_opus = suffix == ".opus" or (kind == "OGG" and header.encoding == "OPUS")
        return "OPUS" if is_opus else soundfile.default_subtype(kind)
    fitting = [
        encoding
        for encoding, (name, bits) in _ENCODINGS.items()
        if (name[0] == "f") == (dtype.kind == "f")
        and bits in depths
        and soundfile.check_format(kind, encoding)
    ]
    if header.encoding in fitting and header.encoding not in _LOSSY:
        return header.encoding
    if not fitting or fitting[0] in _LOSSY:
        raise ValueError(
            f"{kind} cannot hold {header.encoding} samples. Write a .wav file instead."
        )
    return fitting[0]


@contextlib.contextmanager
def create(
    path: Path, suffix: str, shape: tuple[int, ...], dtype: np.dtype, header: Header
) -> Iterator[np.ndarray]:
    """Yields an array to fill, which becomes a file of the format that `suffix` names."""
    import soundfile

    if header.rate is None:
        raise ValueError("these coefficients are not of a sound, so they have no sample rate")
    kind, encoding = FORMATS[suffix], _encoding(suffix, dtype, header)
    array = allocate(shape, dtype, path.parent)
    if array.nbytes > _RIFF_BYTES and kind == "AIFF":
        raise ValueError("AIFF cannot hold 4 GiB of sound. Write a .wav file instead.")
    if array.nbytes > _RIFF_BYTES and kind == "WAV":
        kind = "RF64"
    zero, shift = _scale(dtype, header.maximum)
    channels = math.prod(shape[1:])
    try:
        with soundfile.SoundFile(path, "w", header.rate, channels, encoding, format=kind) as file:
            yield array
            for start in range(0, len(array), _BLOCK_FRAMES):
                block = array[start : start + _BLOCK_FRAMES]
                file.write(block if dtype.kind == "f" else (block.astype("i4") - zero) << shift)
    except (soundfile.LibsndfileError, AssertionError) as error:  # the latter is a short write
        if getattr(error, "code", _SYSTEM_ERROR) == _SYSTEM_ERROR:
            raise OSError(errno.EIO, "a write failed, so the disk may be full") from None
        raise ValueError(
            f"{kind} cannot hold {channels} channels of {encoding} at {header.rate} Hz"
        ) from None
    if not is_lossy(suffix):  # a failure to write the last block shows only as a truncated file
        Sound(path)
