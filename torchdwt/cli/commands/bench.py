"""Time the transform beside a plain copy and the other wavelet packages that are installed."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

import torch

from torchdwt.bench import report
from torchdwt.bench.transforms import STANDARD, Workload, compare

_DTYPES = ("float32", "float64", "float16", "bfloat16")
_QUICK = [Workload((2048, 2048), "cdf97"), Workload((4, 3, 256, 256), "db4", 3)]


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*([x,][1-9]\d*)*", text):
        raise argparse.ArgumentTypeError(f"expected sizes such as 8x3x512x512, got {text!r}")
    return tuple(map(int, re.split("[x,]", text)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--shape", type=_shape, help="such as 8x3x512x512; default: seven standard workloads")
    add(
        "--rank",
        type=int,
        help="how many of the last dims to transform; default: 2, or 1 for a line",
    )
    add("--wavelet", help="default: cdf97, or each standard workload's own")
    add("--level", type=int, help="default: 1, or each standard workload's own")
    add("--dtype", choices=_DTYPES, default="float32")
    add("--device", choices=("cpu", "cuda"), default="cpu")
    add("--threads", type=int, help="default: torch's")
    add("--quick", action="store_true", help="small workloads and few rounds")
    add("--out", type=Path, metavar="DIR", help="write bench.json and bench.png there")


def run(arguments: argparse.Namespace) -> None:
    if arguments.device == "cuda" and not torch.cuda.is_available():
        raise ValueError("--device cuda needs a GPU, and torch finds none")
    if arguments.threads is not None:
        if arguments.threads < 1:
            raise ValueError(f"--threads must be 1 or more, got {arguments.threads}")
        report.use_threads(arguments.threads)
    if arguments.out:
        report.prepare(arguments.out)
    workloads = _QUICK if arguments.quick else STANDARD
    if arguments.shape:
        workloads = [Workload(arguments.shape, "cdf97", rank=min(2, len(arguments.shape)))]
    names = "wavelet", "level", "rank", "dtype", "device"
    chosen = {
        name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None
    }
    seconds = 1.5 if arguments.quick else 6.0
    report.publish(
        (compare(one._replace(**chosen), seconds) for one in workloads), arguments.out, "bench"
    )
