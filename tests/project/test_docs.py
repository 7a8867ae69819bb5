"""Runs the examples in the docstrings and the code in the manual."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest
import torch

import torchdwt

ROOT = Path(__file__).parents[2]
MODULES = [
    m.name for m in pkgutil.walk_packages(torchdwt.__path__, "torchdwt.") if "._" not in m.name
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_docstrings():
    names = {"torch": torch, "torchdwt": torchdwt} | vars(torchdwt)
    modules = map(importlib.import_module, MODULES)
    results = [doctest.testmod(module, globs=names | vars(module)) for module in modules]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > len(torchdwt.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(block, names)
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
