"""The JSON file beside the coefficients. Its format is permanent: see docs/large-data.md."""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchdwt.cli.formats.dtypes import holds_numbers
from torchdwt.cli.formats.samples import Header

FORMAT, VERSION = "torchdwt.coefficients", 2
_MAX_BYTES = 1 << 16
_TYPES = {
    "wavelet": str,
    "level": int,
    "dim": list,
    "mode": str,
    "integer": bool,
    "shape": list,
    "dtype": str,
}
# Since version 2. Each is left out where it does not apply.
_HEADER_TYPES = {
    "axes": str,
    "photometric": str,
    "extrasamples": list,
    "planar": bool,
    "maximum": int,
    "rate": int,
    "encoding": str,
}


class Sidecar(NamedTuple):
    wavelet: str
    level: int
    dim: list[int]
    mode: Any
    integer: bool
    shape: list[int]
    dtype: str  # of the original, with its byte order
    header: Header

    def text(self) -> str:
        fields: dict[str, Any] = {"format": FORMAT, "version": VERSION}
        fields |= {name: getattr(self, name) for name in _TYPES}
        fields |= {name: v for name, v in self.header._asdict().items() if v is not None}
        lines = [f'  "{name}": {json.dumps(value)}' for name, value in fields.items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"


def path_for(coefficients: Path) -> Path:
    """`a.npy.json`, because an `a.json` is likely to be somebody else's."""
    return coefficients.with_name(coefficients.name + ".json")


def interim_path(coefficients: Path, contents: Path) -> Path:
    """Where the JSON file of `contents` stays while the file named `coefficients` is replaced.

    Two files cannot be renamed at once. This name is made of what a rename keeps, so a crash at any
    moment leaves the right JSON file to be found, be the coefficients the old or the new ones.
    """
    status = contents.stat()
    stamp = zlib.crc32(f"{status.st_ino} {status.st_mtime_ns}".encode())
    return coefficients.with_name(f"{coefficients.name[:50]}.{stamp:08x}.json")


def find(coefficients: Path) -> Path:
    """The JSON file of these coefficients, or the path where it is missing."""
    usual = path_for(coefficients)
    if usual.exists() or not coefficients.exists():
        return usual
    interim = interim_path(coefficients, coefficients)
    return interim if interim.exists() else usual


def _fields(path: Path) -> dict[str, Any] | None:
    """The JSON object in the file, or None if it is not one of ours."""
    with path.open("rb") as file:
        try:
            fields = json.loads(file.read(_MAX_BYTES))
        except ValueError:
            return None
    return fields if isinstance(fields, dict) and fields.get("format") == FORMAT else None


def is_sidecar(path: Path) -> bool:
    return path.is_file() and _fields(path) is not None


def _is_valid(name: str, value: Any) -> bool:
    if type(value) is not _TYPES[name]:
        return False
    if name == "dtype":
        try:
            return holds_numbers(np.dtype(str(value)))
        except TypeError, ValueError, SyntaxError:
            return False
    return not isinstance(value, list) or all(type(item) is int for item in value)


def _fits(name: str, fields: dict[str, Any]) -> bool:
    """Whether a field of the header agrees with the other fields, which are valid."""
    value, dtype, ndim = fields[name], np.dtype(fields["dtype"]), len(fields["shape"])
    if type(fields[name]) is not _HEADER_TYPES[name]:
        return False
    if name == "axes":
        return len(value) == ndim
    if name == "extrasamples":
        return all(kind in ("unspecified", "assocalpha", "unassalpha") for kind in value)
    if name == "maximum":
        return dtype.kind in "iu" and 0 < value <= np.iinfo(dtype).max
    return name != "rate" or (0 < value < 2**31 and ndim <= 2)


def _damaged_field(fields: dict[str, Any], header: list[str]) -> str | None:
    """The name of the first, if any. Those of the `header` are checked against the others."""
    if fields.get("version") not in range(1, VERSION + 1):
        return "version"
    wrong = [name for name in _TYPES if not _is_valid(name, fields.get(name))]
    wrong = wrong or [name for name in header if not _fits(name, fields)]
    return wrong[0] if wrong else None


def read(path: Path) -> Sidecar:
    if not path.exists():
        raise FileNotFoundError(
            f"{path} is missing. `torchdwt forward` writes it beside the coefficients, to say how "
            "they were made; keep the two files together."
        )
    fields = _fields(path)
    if fields is None:
        raise ValueError(f"{path} is damaged, or was not written by `torchdwt forward`")
    version = fields.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{path} has version {version}, which is newer than this torchdwt reads ({VERSION}). "
            "Upgrade torchdwt."
        )
    present = [name for name in _HEADER_TYPES if name in fields] if version != 1 else []
    if name := _damaged_field(fields, present):
        found = json.dumps(fields[name]) if name in fields else "missing"
        raise ValueError(f'{path} is damaged: "{name}" is {found}')
    header = Header(**{name: fields[name] for name in present})
    return Sidecar(**{name: fields[name] for name in _TYPES}, header=header)
