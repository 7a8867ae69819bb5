"""The public face of a wavelet."""

from __future__ import annotations

from typing import Any

from torchdwt.wavelets.bank import FilterBank
from torchdwt.wavelets.catalogue import by_key, named
from torchdwt.wavelets.custom import define_foreign
from torchdwt.wavelets.definition import Definition
from torchdwt.wavelets.factorise import is_orthogonal

# A name, a Wavelet, a LearnableWavelet, or any object with a `filter_bank`.
WaveletLike = Any


def resolve(wavelet: WaveletLike) -> Definition:
    """What to run for a `wavelet` argument."""
    if isinstance(wavelet, str):
        return named(wavelet)
    if hasattr(wavelet, "_define"):
        return wavelet._define()
    if hasattr(wavelet, "filter_bank"):
        return define_foreign(wavelet)
    raise TypeError(
        f"wavelet must be a name such as 'db4', a Wavelet or an object with a filter_bank, "
        f"got {wavelet!r:.80}"
    )


class Wavelet:
    """A fixed wavelet, with the attributes of `pywt.Wavelet`.

    Args:
        name: one of `wavelist()`, in any case, or any object with a `filter_bank`.

    >>> wavelet = Wavelet("db2")
    >>> [round(tap, 4) for tap in wavelet.dec_lo], wavelet.orthogonal
    ([-0.1294, 0.2241, 0.8365, 0.483], True)
    """

    def __init__(self, name: WaveletLike) -> None:
        self._definition = resolve(name)
        if self._definition.key is None:
            raise TypeError("a Wavelet is fixed; call freeze() on a LearnableWavelet to get one")

    def _define(self) -> Definition:
        return self._definition

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def filter_bank(self) -> FilterBank:
        """`(dec_lo, dec_hi, rec_lo, rec_hi)`, each a list of `dec_len` taps."""
        return self._definition.filter_bank()

    @property
    def dec_lo(self) -> list[float]:
        return self.filter_bank[0]

    @property
    def dec_hi(self) -> list[float]:
        return self.filter_bank[1]

    @property
    def rec_lo(self) -> list[float]:
        return self.filter_bank[2]

    @property
    def rec_hi(self) -> list[float]:
        return self.filter_bank[3]

    @property
    def dec_len(self) -> int:
        return self._definition.length

    @property
    def rec_len(self) -> int:
        return self._definition.length

    @property
    def orthogonal(self) -> bool:
        """Whether synthesis uses the analysis filters reversed."""
        return is_orthogonal(self.filter_bank)

    def __repr__(self) -> str:
        return f"Wavelet({self.name!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wavelet) and self._definition.key == other._definition.key

    def __hash__(self) -> int:
        return hash(self._definition.key)

    # A pickle holds only the name and the key, so it does not depend on the classes behind them.
    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "key": self._definition.key}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._definition = by_key(state["key"])._replace(name=state["name"])
