"""Runs under Wine, and hands its command line to zig for Linux, whose path is in HOST_ZIG.

Zig for Windows cannot run there, because Wine does not implement the file locks of its cache.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def on_host(argument: str | Path) -> str:
    """Wine keeps a link to each drive, such as dosdevices/c:."""
    drives = os.environ["WINEPREFIX"] + "/dosdevices/"
    text = re.sub(r"([A-Za-z]:)\\", lambda drive: f"{drives}{drive[1].lower()}/", str(argument))
    return text.replace("\\", "/")


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    script, log, status = (Path(folder, name) for name in ("script", "log", "status"))
    zig = shlex.join([os.environ["HOST_ZIG"], *map(on_host, sys.argv[1:])])
    script.write_text(
        f"(cd {shlex.quote(on_host(Path.cwd()))} && {zig}) >{shlex.quote(on_host(log))} 2>&1\n"
        f"echo $? >{shlex.quote(on_host(status))}\n",
        newline="\n",
    )
    subprocess.run(["start.exe", "/unix", "/bin/sh", on_host(script)], check=True)
    while not (status.exists() and status.read_text()):  # Wine cannot wait for a Linux process
        time.sleep(0.1)
    sys.stderr.write(log.read_text())
    sys.exit(int(status.read_text()))
