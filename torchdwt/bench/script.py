"""The command line that the scripts in benchmarks/ share."""

import argparse
from pathlib import Path

from torchdwt.bench.report import use_threads


def options(
    description: str | None, threads: int = 2, parser: argparse.ArgumentParser | None = None
) -> argparse.Namespace:
    parser = parser or argparse.ArgumentParser()
    parser.description = description
    parser.add_argument("--threads", type=int, default=threads)
    parser.add_argument("--seconds", type=float, default=6.0, help="of timing for each workload")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write JSON and plots there")
    arguments = parser.parse_args()
    use_threads(arguments.threads)
    return arguments
