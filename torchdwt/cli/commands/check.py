"""Compare every available back end with the reference engine, and print a report."""

from __future__ import annotations

import argparse
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from torchdwt.bench.machine import describe
from torchdwt.engine import library, linear
from torchdwt.engine.axis import Direction, direction_of
from torchdwt.engine.boundary import MODES
from torchdwt.engine.mallat import apply_in_place
from torchdwt.engine.pyramid import Pyramid
from torchdwt.transforms.packed import checked
from torchdwt.wavelets import resolve

Pairs = list[tuple[Tensor, Tensor]]  # a back end's results beside the reference's
Case = tuple[str, torch.dtype, Callable[[torch.dtype, str], Pairs]]

_TOLERANCE = {
    torch.float32: 2e-5,
    torch.float64: 1e-12,
    torch.float16: 1e-2,
    torch.bfloat16: 6e-2,
    torch.complex64: 2e-5,
}
_INTEGERS = (torch.int16, torch.int32, torch.int64)

# Between them, these reach every kernel.
_PACKED = [
    ((1020, 601), (0, 1), "dd137", "reflect"),
    ((3000, 258), (0, 1), "cdf97", "periodization"),
    ((600, 13001), (0, 1), "cdf53", "periodization"),
    ((300_001,), (0,), "db4", "periodization"),
    ((30_001, 4), (0, 1), "cdf97", "reflect"),
    ((70_000, 4, 3), (1, 2), "db2", "periodization"),
    ((41, 50, 67), (0, 1, 2), "sym5", "periodization"),
    ((3, 64, 96), (1, 2), "haar", "periodization"),
    ((300, 260), (0, 1), "coif17", "periodization"),
]


def _noise(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    if dtype in _INTEGERS:
        return torch.randint(-4096, 4096, shape, generator=generator, dtype=dtype)
    return torch.randn(shape, generator=generator, dtype=dtype)


def _packed(
    shape: Sequence[int], dims: Sequence[int], name: str, mode: str, dtype: torch.dtype, device: str
) -> Pairs:
    """Forward and inverse, out of place and in place."""
    x, pairs = _noise(shape, dtype), []
    for direction in (Direction.FORWARD, Direction.INVERSE):
        packed, wavelet = checked(name, shape, 2, dims, mode, dtype in _INTEGERS, direction)
        (expected,), y = packed.reference([x], [wavelet]), x.to(device, copy=True)
        pairs.append((linear.apply(packed, [y])[0], expected))
        apply_in_place(packed, y, wavelet)
        pairs.append((y, expected))
    return pairs


def _level(name: str, mode: str, layout: str, dtype: torch.dtype, device: str) -> Pairs:
    """Forward and inverse, and the gradient of each."""
    x, wavelets = _noise((2, 5, 46, 150), dtype), [resolve(name)] * 2
    pairs: Pairs = []
    x = x.contiguous(memory_format=torch.channels_last) if layout == "channel_major" else x
    bands = (0, 2, 1, 3), (1.0, -0.5, 1.0, 2.0), layout
    for adjoint in (False, True):
        inputs = [x]
        for direction in (direction_of(synthesis, adjoint) for synthesis in (False, True)):
            level = Pyramid((name,) * 2, (mode,) * 2, (-2, -1), (46, 150), *bands, direction)
            expected = level.reference(inputs, wavelets)
            pairs += zip(linear.apply(level, [one.to(device) for one in inputs]), expected)
            inputs = expected
    return pairs


def _cases() -> Iterator[Case]:
    for shape, dims, name, mode in _PACKED:
        title = f"packed {'x'.join(map(str, shape))} {name} {mode}"
        for dtype in [*_TOLERANCE, *_INTEGERS] if name == "dd137" else [torch.float32]:
            yield title, dtype, functools.partial(_packed, shape, dims, name, mode)
    levels = [("db3", mode, "separate") for mode in MODES]
    levels += [
        (n, "zero", layout) for n in ("haar", "db2") for layout in ("band_major", "channel_major")
    ]
    for arguments in levels:
        yield "level " + " ".join(arguments), torch.float32, functools.partial(_level, *arguments)


def _error(pairs: Pairs) -> float:
    """The largest difference, relative to the largest value. NaN counts as infinite."""
    worst = 0.0
    for found, expected in pairs:
        found, expected = (x.cpu().to(torch.complex128) for x in (found, expected))
        error = float((found - expected).abs().max() / expected.abs().max())
        worst = max(worst, math.inf if math.isnan(error) else error)
    return worst


def _verdict(case: Case, device: str) -> str:
    _, dtype, compare = case
    try:
        error = _error(compare(dtype, device))
    except (RuntimeError, ValueError) as failure:
        return f"FAILED: {str(failure).splitlines()[0]}"
    return f"{'ok' if error <= _TOLERANCE.get(dtype, 0) else 'FAILED'}, error {error:.0e}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    for name, value in describe().items():
        print(f"{name:<13} {value}")
    gpus = 0 if library.CUDA_OBSTACLE else torch.cuda.device_count()
    kinds = {torch.cuda.get_device_name(k): f"cuda:{k}" for k in range(gpus)}
    verdicts = []
    for device in ("cpu", *kinds.values()):
        print()
        for case in _cases():
            verdicts.append(_verdict(case, device))
            dtype = str(case[1]).removeprefix("torch.")
            print(f"{device:<8}{case[0]:<42}{dtype:<11}{verdicts[-1]}", flush=True)
    failed = sum(verdict.startswith("FAILED") for verdict in verdicts)
    print(f"\n{len(verdicts) - failed} of {len(verdicts)} checks agree with the reference")
    return int(failed > 0)
