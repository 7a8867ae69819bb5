"""Reads kernels out of the objects that nvcc made."""

import functools
import hashlib
import re
import shutil
from pathlib import Path
from typing import NamedTuple

from elftools.elf.elffile import ELFFile

from interpreter.toolchain import LOCK, output_of

BANKS = 4
_USAGE = re.compile(r"Function (\S+):\s+REG:(\d+) STACK:(\d+) SHARED:(\d+)")
_INSTRUCTION = re.compile(r"/\*[0-9a-f]{4,}\*/\s+(.*?)\s*;\s*/\* (0x\w+) \*/\s*/\* (0x\w+) \*/")


class Kernel(NamedTuple):
    name: str  # as in the source, with its template arguments
    registers: int
    stack_bytes: int
    shared_bytes: int  # the static part
    text: list[str]
    encodings: list[int]  # two words for each instruction
    banks: list[bytes]  # of constants


def opcode_of(text: str) -> str:
    return re.match(r"(@\S+\s+)?(\w+)", text)[2]


def _readable(symbol: str) -> str:
    name = output_of("c++filt", "--no-params", symbol).strip()
    return re.sub(r"(\(anonymous namespace\)|\w+)::", "", name)


class Cubin:
    """The device code of one object. Disassembly is slow, so it is kept beside the object."""

    def __init__(self, compiled: Path) -> None:
        self._folder = compiled.with_suffix(".sass")
        stamp = self._folder / hashlib.sha256(compiled.read_bytes()).hexdigest()
        with LOCK:
            if not stamp.exists():
                shutil.rmtree(self._folder, ignore_errors=True)
                self._folder.mkdir()
                output_of("cuobjdump", "--extract-elf=all", compiled, folder=self._folder)
                stamp.write_text(output_of("cuobjdump", "--dump-resource-usage", compiled))
        found = _USAGE.findall(stamp.read_text())
        self.usage = {symbol: tuple(map(int, figures)) for symbol, *figures in found}

    @functools.cached_property
    def _path(self) -> Path:
        return next(self._folder.glob("*.cubin"))

    def _listing(self, symbol: str) -> str:
        saved = self._folder / f"{hashlib.sha256(symbol.encode()).hexdigest()}.txt"
        with LOCK:
            if not saved.exists():
                saved.write_text(output_of("cuobjdump", "--dump-sass", "-fun", symbol, self._path))
        return saved.read_text()

    def _banks(self, symbol: str) -> list[bytes]:
        with self._path.open("rb") as file:
            elf = ELFFile(file)
            names = [f".nv.constant{bank}" for bank in range(BANKS)]
            sections = [
                elf.get_section_by_name(f"{name}.{symbol}") or elf.get_section_by_name(name)
                for name in names
            ]
            return [section.data() if section else b"" for section in sections]

    def kernel(self, symbol: str) -> Kernel:
        lines = _INSTRUCTION.findall(self._listing(symbol))
        return Kernel(
            _readable(symbol),
            *self.usage[symbol],
            text=[text for text, _, _ in lines],
            encodings=[int(word, 16) for _, *words in lines for word in words],
            banks=self._banks(symbol),
        )
