"""Runs the examples in the docstrings and the code in the manual."""

import doctest
import importlib
import linecache
import os
import pkgutil
import re
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
import torch
from PIL import Image

import torchdwt

ROOT = Path(__file__).parents[2]
MODULES = [
    m.name for m in pkgutil.walk_packages(torchdwt.__path__, "torchdwt.") if "._" not in m.name
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_docstrings():
    names = {"torch": torch, "torchdwt": torchdwt} | vars(torchdwt)
    results = []
    for module in map(importlib.import_module, MODULES):
        linecache.clearcache()  # each docstring checks every file in it, which is slow under Wine
        results.append(doctest.testmod(module, globs=names | vars(module)))
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > len(torchdwt.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for block in blocks(page, "python"):
        exec(block, names)
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def shell_blocks():
    for page in PAGES:
        for k, block in enumerate(blocks(page, "sh")):
            if all(line.startswith(("pip", "make")) for line in block.splitlines()):
                continue
            is_long = re.search(r"torchdwt (check|bench)|python|torchrun", block)
            marks = pytest.mark.slow if is_long else pytest.mark.thorough
            yield pytest.param(block, marks=marks, id=f"{page.name}-{k}")


@pytest.fixture
def folder_with_the_manuals_files(tmp_path):
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 256, (5, 60, 70), np.uint8)
    np.save(tmp_path / "scan.npy", rng.random((60, 70)))
    np.save(tmp_path / "eeg.npy", rng.normal(size=(4, 2500)))
    soundfile.write(tmp_path / "song.flac", rng.uniform(-1, 1, 8000), 8000)
    tifffile.imwrite(tmp_path / "stack.tif", pixels)
    Image.fromarray(pixels[0]).save(tmp_path / "photo.jpg")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "path").mkdir()
    (tmp_path / "path" / "to").symlink_to(Path(torchdwt.__file__).parent)
    return tmp_path


@pytest.mark.parametrize("block", list(shell_blocks()))
def test_commands_run(block, folder_with_the_manuals_files):
    """All but pip and make, which `.ci/run` and test_no_compiler.py run."""
    script = f"pip() {{ :; }}; make() {{ :; }}\n{block}"
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    options = {"cwd": folder_with_the_manuals_files, "env": os.environ | {"PATH": path}}
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
