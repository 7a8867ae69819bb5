"""Writes torchdwt/wavelets/table.json: every discrete wavelet of PyWavelets, factorised.

Run it from a development install, after a change to the factorisations.
"""

import json
from pathlib import Path

import pywt

from torchdwt.wavelets.factorise import factorise

TABLE = Path(__file__).parents[1] / "torchdwt" / "wavelets" / "table.json"


def main() -> None:
    lines = []
    for name in pywt.wavelist(kind="discrete"):
        record, _ = factorise(pywt.Wavelet(name).filter_bank)
        lines.append(f"{json.dumps(name)}: {json.dumps(record)}")
    TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
