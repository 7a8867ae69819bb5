"""scalogram beside MNE and fCWT, in float32 with allocation included; its memory; the command."""

import argparse
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
import torch

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.footprint import peak_growth
from torchdwt.bench.stopwatch import race

SHAPE, RATE, HERTZ, CYCLES = (64, 4096), 256, np.geomspace(2, 100, 64), 7.0
SOUND_RATE, SOUND_HERTZ = 48_000, np.geomspace(20, 20_000, 96)
LONG = 1 << 21

Call = Callable[[], object]


def pooled(power: np.ndarray, hop: int) -> np.ndarray:
    return power.reshape(*power.shape[:-1], -1, hop).mean(-1) if hop > 1 else power


def mne(module, x: torch.Tensor, hop: int) -> Call:
    transform, epochs = module.tfr_array_morlet, x.numpy()[:, None]
    return lambda: pooled(transform(epochs, RATE, HERTZ, CYCLES, output="power"), hop)


def fcwt(module, x: torch.Tensor, hop: int) -> Call:
    """It takes a row at a time, and its plans are not tuned to this machine."""
    wavelet = module.Morlet(CYCLES / (2 * np.pi))
    scales = module.Scales(wavelet, module.FCWT_LOGSCALES, RATE, HERTZ[0], HERTZ[-1], len(HERTZ))
    transform = module.FCWT(wavelet, torch.get_num_threads(), False, True)

    def row(signal: np.ndarray) -> np.ndarray:
        w = np.zeros((len(HERTZ), len(signal)), np.complex64)
        transform.cwt(signal, scales, w)
        return pooled(w.real**2 + w.imag**2, hop)

    call = lambda: np.stack([row(signal) for signal in x.numpy()])  # noqa: E731
    call.wavelet = wavelet  # the library points to it, but does not keep it alive
    return call


PEERS = {"MNE": ("mne.time_frequency", mne), "fCWT": ("fcwt", fcwt)}


def compare(hop: int, seconds: float) -> report.Result:
    x = torch.randn(SHAPE)
    layer = torchdwt.nn.Scalogram(HERTZ, RATE, cycles=CYCLES, hop=hop, norm="energy")
    leaf, gradient = x.clone().requires_grad_(), torch.randn_like(layer(x))
    contestants: dict[str, Call] = {
        "torchdwt": lambda: layer(x),
        "forward and backward": lambda: torch.autograd.grad(layer(leaf), leaf, gradient),
    }
    skipped = {}
    for name, (module, enter) in PEERS.items():
        try:
            contestants[name] = enter(importlib.import_module(module), x, hop)
        except ImportError as error:
            skipped[name] = str(error)
    title = f"scalogram of {SHAPE}, {len(HERTZ)} frequencies, hop={hop}"
    return report.Result(title, x.numel() * len(HERTZ), race(contestants, seconds), skipped)


def long_sound(length: int) -> Callable[[], torch.Tensor]:
    x = torch.randn(4, length)
    return lambda: torchdwt.scalogram(x, SOUND_HERTZ, SOUND_RATE, hop=256)


def long_figures(seconds: float) -> dict[str, float]:
    """The peak is that of the first call in the process, which also makes its spectra."""
    calls = {"long": long_sound(LONG), "short": long_sound(LONG // 8)}
    result = 4 * len(SOUND_HERTZ) * LONG // 256 * torch.float32.itemsize
    figures = {}
    if (peak := peak_growth(calls["long"])) is not None:
        figures[f"MiB beyond the result, for (4, {LONG})"] = (peak - result) / 2**20
    times = race(calls, seconds)
    return figures | {"time for 8 times the length": times["long"].median / times["short"].median}


def command(minutes: float) -> dict[str, float]:
    """On stereo noise. Its peak is that of the whole process, torch included."""
    with tempfile.TemporaryDirectory() as folder:
        sound, second = Path(folder, "noise.wav"), np.random.uniform(-1, 1, (SOUND_RATE, 2))
        with soundfile.SoundFile(sound, "w", SOUND_RATE, 2) as file:
            for _ in range(round(60 * minutes)):
                file.write(second)
        start = time.perf_counter()
        words = ["-m", "torchdwt", "scalogram", sound, "--out", sound.with_suffix(".png")]
        threads = {"OMP_NUM_THREADS": str(torch.get_num_threads())}
        subprocess.run([sys.executable, *words], check=True, env=os.environ | threads)
        seconds = time.perf_counter() - start
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {
        "seconds": seconds,
        "seconds of CPU": usage.ru_utime + usage.ru_stime,
        "peak MiB": usage.ru_maxrss / 1024,  # KiB, on Linux
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--command", type=float, metavar="MINUTES", help="measure that instead")
    options = script.options(__doc__, threads=1, parser=parser)
    if options.command:
        figures = command(options.command)
    else:
        figures = long_figures(options.seconds)
        results = (compare(hop, options.seconds) for hop in (32, 1))
        report.publish(results, options.out, "scalogram")
    print("", *(f"{value:8.2f}  {name}" for name, value in figures.items()), sep="\n")
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "scalogram-figures.json").write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
