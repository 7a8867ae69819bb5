"""The flags that `forward` and `inverse` share, and the tiled transform that they steer."""

import argparse
from collections.abc import Callable
from typing import Any

from torchdwt.cli.formats.dtypes import Converted
from torchdwt.cli.formats.sidecar import Sidecar
from torchdwt.tiled.budget import as_bytes

_LONG_RUN_BYTES = 64 << 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="cpu", help="where to compute; default: %(default)s")
    parser.add_argument(
        "--memory", default="256MiB", help="bounds the working buffers; default: %(default)s"
    )
    parser.add_argument("--force", action="store_true", help="replace OUT if it exists")


def transform(
    function: Callable[..., Any],
    source: Converted,
    out: Converted,
    how: Sidecar,
    arguments: argparse.Namespace,
    least_memory: int = 0,
) -> None:
    """Runs `tiled.lwt` or `tiled.ilwt` as `how` describes it, and as the flags allow."""
    memory = max(as_bytes(arguments.memory), least_memory)
    function(
        source.simplest(),
        out.simplest(),
        how.wavelet,
        how.level,
        how.dim,
        how.mode,
        integer=how.integer,
        device=arguments.device,
        memory=memory,
        progress=source.array.nbytes > min(memory, _LONG_RUN_BYTES),
    )
