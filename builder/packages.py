"""Gets packages from pip into build/packages, so the user's environment stays as it was."""

import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from builder import UnavailableError
from builder.sources import ROOT


def installed(name: str, series: str) -> Path | None:
    """The folder that has this package, if its version is of a series such as '13.0'."""
    for package in metadata.distributions(name=name):
        if package.version.startswith(series + "."):
            return Path(package.locate_file(""))
    return None


def fetch(requirement: str, *options: str) -> Path:
    """The folder into which pip has installed this, with these options, now or before."""
    folder = ROOT / "build" / "packages" / "-".join(re.findall(r"\w+", f"{requirement} {options}"))
    if folder.exists():
        return folder
    partial = folder.with_suffix(".partial")  # or an interrupted install would pass for a whole one
    command = [sys.executable, "-m", "pip", "install", "--target", str(partial), "--upgrade"]
    command += ["--no-user", "--no-compile", "--only-binary=:all:", *options, requirement]
    print(f"torchdwt: asking pip for {requirement}", file=sys.stderr)
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise UnavailableError(f'pip could not get "{requirement}" ({cause})')
    return partial.rename(folder)
