"""Time each transform and its backward pass, beside a copy and the other installed packages."""

import argparse
import math
import re
from pathlib import Path

import torch

from torchdwt.bench import peers, report
from torchdwt.bench.comparison import STANDARD, Workload, compare
from torchdwt.bench.stopwatch import cache_bytes

_DTYPES = ("float32", "float64", "float16", "bfloat16")
_FULL = [
    *STANDARD,
    Workload((8, 3, 512, 512), "db4", 3, mode="symmetric"),
    Workload((8, 3, 512, 512), "db2", 3, family="swt"),
    Workload((1024, 4096), "sym4", 5, rank=1, family="modwt"),
    Workload((8, 3, 512, 512), "b3", 4, family="atrous"),
    Workload((8, 3, 512, 512), "db4", 3, family="wpt"),
    Workload((8, 16384), "cmor1.5-1.0", 6, rank=1, family="cwt"),
    Workload((8, 3, 512, 512), "near_sym_a", 3, family="dtcwt"),
    Workload((8, 3, 512, 512), "db4", 4, mode="symmetric", family="denoise"),
]
_QUICK = [
    Workload((2048, 2048), "cdf97"),
    Workload((4, 3, 256, 256), "db4", 3),
    Workload((4, 3, 256, 256), "db4", 3, mode="symmetric"),
    Workload((4, 3, 256, 256), "db2", 3, family="swt"),
    Workload((128, 4096), "sym4", 5, rank=1, family="modwt"),
    Workload((4, 3, 256, 256), "b3", 4, family="atrous"),
    Workload((4, 3, 256, 256), "db4", 3, family="wpt"),
    Workload((4, 4096), "cmor1.5-1.0", 6, rank=1, family="cwt"),
    Workload((4, 3, 256, 256), "near_sym_a", 3, family="dtcwt"),
    Workload((4, 3, 256, 256), "db4", 3, mode="symmetric", family="denoise"),
]


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*([x,][1-9]\d*)*", text):
        raise argparse.ArgumentTypeError(f"expected sizes such as 8x3x512x512, got {text!r}")
    return tuple(map(int, re.split("[x,]", text)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--transform",
        choices=list(dict.fromkeys(work.transform for work in _FULL)),
        help="default: all, or lwt if a shape, rank, wavelet or level is given",
    )
    add("--shape", type=_shape, help="such as 8x3x512x512; default: the standard workloads")
    add(
        "--rank",
        type=int,
        help="how many of the last dims to transform; default: 2, or 1 for a line, modwt and cwt",
    )
    add("--wavelet", help="default: each workload's own, and cdf97 for lwt of a given shape")
    add("--level", type=int, help="default: each workload's own; for cwt, octaves of 8 scales")
    add("--inverse", action="store_true", help="time the inverse transforms")
    add("--dtype", choices=_DTYPES, default="float32")
    add("--device", choices=("cpu", "cuda"), help="default: cuda if torch finds a GPU")
    add("--threads", type=int, help="default: torch's")
    add("--quick", action="store_true", help="few rounds, and on the CPU small workloads")
    add("--out", type=Path, metavar="DIR", help="write bench.json and bench.png there")


def _beyond_the_cache(dtype: str) -> Workload:
    """A plane of at least four times the GPU's L2, which may hold any of the standard inputs."""
    side = 2048 * math.ceil(math.sqrt(4 * cache_bytes() / getattr(torch, dtype).itemsize) / 2048)
    return Workload((max(side, 6144),) * 2, "cdf97")


def _workloads(arguments: argparse.Namespace, device: str) -> list[Workload]:
    given = {name: getattr(arguments, name) for name in ("shape", "rank", "wavelet", "level")}
    chosen = {name: value for name, value in given.items() if value is not None}
    # On a GPU, small workloads would measure only the launches.
    workloads = _QUICK if arguments.quick and device == "cpu" else _FULL
    if device == "cuda":
        workloads = [*workloads, _beyond_the_cache(arguments.dtype)]
    if transform := arguments.transform or (chosen and "lwt"):
        workloads = [work for work in workloads if work.transform == transform]
    if arguments.inverse:
        workloads = [work for work in workloads if work.family != "denoise"]
    if not workloads:
        raise ValueError(f"{transform} has no inverse to time; leave out --inverse")
    if arguments.shape:
        workloads = [workloads[0]._replace(rank=min(workloads[0].rank, len(arguments.shape)))]
    chosen |= {"inverse": arguments.inverse, "dtype": arguments.dtype, "device": device}
    return [work._replace(**chosen, backward=True) for work in workloads]


def run(arguments: argparse.Namespace) -> None:
    device = arguments.device or ("cuda" if torch.cuda.is_available() else "cpu")
    if device == "cuda" and not torch.cuda.is_available():
        raise ValueError("--device cuda needs a GPU, and torch finds none")
    if arguments.threads is not None:
        if arguments.threads < 1:
            raise ValueError(f"--threads must be 1 or more, got {arguments.threads}")
        report.use_threads(arguments.threads)
    if arguments.out:
        report.prepare(arguments.out)
    seconds, rivals = 1.5 if arguments.quick else 6.0, peers.installed()
    results = (compare(work, seconds, rivals) for work in _workloads(arguments, device))
    report.publish(results, arguments.out, "bench")
    print("\nA copy is of the input, or for cwt of the result.")
    print("Calls allocate their results, except the rows 'out=' and 'in place'.")
    if device == "cuda":
        print(f"'ms' is for calls in a row, which may hit the {cache_bytes() >> 20} MiB of L2.")
        print("'host ms' launches one call. 'GPU ms' runs it, with L2 cold and the host ahead.")
    if missing := [name for name in peers.NAMES if name not in rivals]:
        print(f"Not installed: {', '.join(missing)}. The extra [peers] has them.")
