"""Compare the CPU and each kind of GPU with the reference engine, and print a report."""

import argparse
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from torchdwt.bench.environment import gpus_of_each_kind
from torchdwt.cli.check_cases import Case, cases
from torchdwt.cli.commands import info
from torchdwt.engine.dispatch import library

_TOLERANCE = {
    torch.float32: 2e-5,
    torch.float64: 1e-12,
    torch.float16: 1e-2,
    torch.bfloat16: 6e-2,
    torch.complex64: 2e-5,
}


def _error(results: list[Tensor], references: list[Tensor]) -> float:
    """The largest difference, relative to the largest value. NaN counts as infinite."""
    worst = 0.0
    for pair in zip(results, references, strict=True):
        wide = torch.promote_types(pair[1].dtype, torch.float64)
        found, expected = (x.detach().cpu().to(wide) for x in pair)
        error = float((found - expected).abs().max() / expected.abs().max())
        worst = max(worst, math.inf if math.isnan(error) else error)
    return worst


def _failure(error: Exception) -> str:
    return f"FAILED: {str(error).splitlines()[0]}"


def verdict(case: Case, device: str) -> str:
    try:
        with library.without_kernels():
            references = case.call(case.signal())
        error = _error(case.run(device), references)
    except (RuntimeError, ValueError) as failure:
        return _failure(failure)
    return f"{'ok' if error <= _TOLERANCE.get(case.dtype, 0) else 'FAILED'}, error {error:.0e}"


def _findings(device: str) -> Iterator[tuple[str, str, str]]:
    """What was checked, in which dtype, and the verdict."""
    gpu = device != "cpu"
    try:
        obstacle = library.gpu_obstacle(torch.device(device).index) if gpu else library.CPU_OBSTACLE
    except RuntimeError as failure:
        yield "kernels", "", _failure(failure)
        return
    if obstacle is not None:  # the reference would only be compared with itself
        yield "kernels", "", f"FAILED: {obstacle}"
        return
    for case in cases(gpu):
        yield case.title, str(case.dtype).removeprefix("torch."), verdict(case, device)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    info.run(arguments)
    verdicts = []
    for device in ("cpu", *(f"cuda:{index}" for index in gpus_of_each_kind())):
        print()
        for title, dtype, outcome in _findings(device):
            verdicts.append(outcome)
            print(f"{device:<8}{title:<46}{dtype:<11}{outcome}", flush=True)
    failed = sum(outcome.startswith("FAILED") for outcome in verdicts)
    print(f"\n{len(verdicts) - failed} of {len(verdicts)} checks agree with the reference")
    return int(failed > 0)
