"""Show the versions, back ends and instruction set."""

import argparse

from torchdwt.bench.environment import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> None:
    for name, value in describe().items():
        print(f"{name:<13} {value}")
