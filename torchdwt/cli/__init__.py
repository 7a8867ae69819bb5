"""The `torchdwt` command."""

import argparse
import importlib
import pkgutil
import re
import sys
from collections.abc import Sequence

import torchdwt
from torchdwt.cli import commands


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="torchdwt", description=torchdwt.__doc__)
    parser.add_argument("--version", action="version", version=torchdwt.__version__)
    subparsers = parser.add_subparsers(dest="command", required=True)
    for _, name, _ in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(run=module.run)
        module.add_arguments(subparser)
    return parser


def _split_dims(words: Sequence[str]) -> list[str]:
    """argparse would take the `-2,-1` of `--dim -2,-1` for a flag, though not `-2` and `-1`."""
    split = []
    for word in words:
        split += word.split(",") if re.fullmatch(r"-\d+(,-?\d+)+", word) else [word]
    return split


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(_split_dims(sys.argv[1:] if argv is None else argv))
    try:
        return arguments.run(arguments) or 0
    except (OSError, ValueError, TypeError, MemoryError, ImportError, RuntimeError) as error:
        print(f"torchdwt {arguments.command}: {str(error) or repr(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
