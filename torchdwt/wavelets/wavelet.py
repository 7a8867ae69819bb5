"""The public face of a wavelet."""

import contextlib
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdwt.wavelets import constructors
from torchdwt.wavelets.bank import Bank, FilterBank
from torchdwt.wavelets.catalogue import by_key, named
from torchdwt.wavelets.custom import define_foreign, in_steps, is_learned
from torchdwt.wavelets.definition import Definition
from torchdwt.wavelets.factorise import is_orthogonal
from torchdwt.wavelets.gammas import lattice_of
from torchdwt.wavelets.scaling import functions_of

# A name, a Wavelet, a LearnableWavelet, or any object with a `filter_bank`.
WaveletLike = Any
Taps = Sequence[float] | np.ndarray | Tensor

_MAX_WAVEFUN_LEVEL = 16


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

    `from_filters`, `from_lifting` and `from_lattice` make one of your own.

    Args:
        name: one of `wavelist()`, in any case, any object with a `filter_bank`, or a
            `LearnableWavelet`, as it is now.

    >>> wavelet = Wavelet("db2")
    >>> [round(tap, 4) for tap in wavelet.dec_lo], wavelet.orthogonal
    ([-0.1294, 0.2241, 0.8365, 0.483], True)
    """

    def __init__(self, name: WaveletLike) -> None:
        # Switching gradients off inside a model's `forward` leaves an export that cannot be loaded.
        learned = isinstance(name, torch.nn.Module) or is_learned(name)
        with torch.no_grad() if learned else contextlib.nullcontext():
            self._definition = resolve(name)
        if self._definition.learned:
            raise ValueError(
                "a LearnableWavelet has no values to freeze while it is traced, under torch.func "
                "or on the meta device"
            )

    @classmethod
    def _of(cls, definition: Definition) -> Wavelet:
        wavelet = cls.__new__(cls)
        wavelet._definition = definition
        return wavelet

    @classmethod
    def from_filters(
        cls,
        dec_lo: Taps,
        dec_hi: Taps | None = None,
        rec_lo: Taps | None = None,
        rec_hi: Taps | None = None,
        *,
        name: str = "custom",
    ) -> Wavelet:
        """The wavelet with these filters, each of up to 128 taps in PyWavelets' order.

        `dec_lo` alone means an orthogonal wavelet; with `rec_lo` or `dec_hi`, a biorthogonal one.
        Taps may be rounded, differ in length, and sum to 1 or 2. Filters that do not reconstruct
        get a warning, and run as convolutions.

        >>> wavelet = Wavelet.from_filters([-0.183013, 0.316987, 1.183013, 0.683013])
        >>> [round(tap, 4) for tap in wavelet.dec_hi]
        [-0.483, 0.8365, -0.2241, -0.1294]
        """
        return cls._of(constructors.from_filters(str(name), dec_lo, dec_hi, rec_lo, rec_hi))

    @classmethod
    def from_lifting(
        cls,
        steps: Sequence[tuple[str, Taps] | tuple[str, Taps, int]],
        scale: tuple[float, float] = (1.0, 1.0),
        *,
        name: str = "custom",
    ) -> Wavelet:
        """The wavelet that runs up to 32 lifting steps on the even and the odd samples.

        Args:
            steps: `("predict", taps, offset)` is `odd[i] += sum(taps[k] * even[i + offset + k])`,
                and `"update"` adds to `even` from `odd`. With no offset, the taps are centred.
            scale: makes `even` the low band and `odd` the high band.

        >>> steps = [("predict", [-0.5, -0.5]), ("update", [0.25, 0.25])]
        >>> Wavelet.from_lifting(steps).dec_lo
        [0.0, -0.125, 0.25, 0.75, 0.25, -0.125]
        """
        return cls._of(constructors.from_lifting(str(name), steps, scale))

    @classmethod
    def from_lattice(
        cls, gammas: Taps, beta: float | None = None, *, name: str = "custom"
    ) -> Wavelet:
        """The wavelet of a lattice of up to 64 rungs, in the form that `lattice()` returns.

        By default `beta` is the scale that preserves energy.

        >>> wavelet = Wavelet.from_lattice([-2.425492, -0.546095, -0.105888], -0.332671)
        >>> [round(tap, 4) for tap in wavelet.rec_lo]
        [0.3327, 0.8069, 0.4599, -0.135, -0.0854, 0.0352]
        """
        return cls._of(constructors.from_lattice(str(name), gammas, beta))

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

    def lattice(self) -> tuple[list[float], float]:
        """`(gammas, beta)`: an orthogonal wavelet's gain for each pair of taps, and its scale.

        The form is that of Tim Edwards (1991); docs/design.md spells it out.

        >>> gammas, beta = Wavelet("db3").lattice()
        >>> [round(gamma, 4) for gamma in gammas], round(beta, 4)
        ([-2.4255, -0.5461, -0.1059], -0.3327)
        """
        definition = in_steps(self._definition)
        dec_lo, dec_hi, *synthesis = definition.filter_bank()
        energy = sum(tap * tap for tap in dec_lo)
        rec_lo, rec_hi = ([energy * tap for tap in taps] for taps in synthesis)
        if isinstance(definition.analysis, Bank):
            raise ValueError(f"wavelet {self.name!r} has no accurate factorisation, so no lattice")
        if not is_orthogonal((dec_lo, dec_hi, rec_lo, rec_hi)):
            raise ValueError(f"only an orthogonal wavelet has a lattice, and {self.name!r} is not")
        return lattice_of(dec_lo)

    def wavefun(self, level: int = 8) -> tuple[Tensor, ...]:
        """The scaling and wavelet functions at the multiples `x` of `2**-level`, level 1 to 16.

        Returns `(phi, psi, x)`, or `(phi_d, psi_d, phi_r, psi_r, x)` for a biorthogonal wavelet:
        float64 tensors of shape `((dec_len - 1) * 2**level + 1,)`. The values are exact, unless
        the function has none at the integers; then they are the cascade algorithm's.

        >>> phi, psi, x = Wavelet("db2").wavefun(1)
        >>> x[2:5:2].float(), phi[2:5:2].float()
        (tensor([1., 2.]), tensor([ 1.3660, -0.3660]))
        """
        if isinstance(level, bool) or not isinstance(level, Integral):
            raise TypeError(f"level must be an integer, got {level!r}")
        if not 1 <= level <= _MAX_WAVEFUN_LEVEL:
            raise ValueError(f"level must be from 1 to {_MAX_WAVEFUN_LEVEL}, got {level}")
        dec_lo, dec_hi, rec_lo, rec_hi = self.filter_bank
        functions = functions_of(rec_lo, rec_hi, level)
        # PyWavelets counts these two copies of Haar as biorthogonal.
        if not self.orthogonal or self.name in ("bior1.1", "rbio1.1"):
            functions = functions_of(dec_lo[::-1], dec_hi[::-1], level) + functions
        x = np.arange(len(functions[0])) / 2**level
        return tuple(torch.from_numpy(values) for values in (*functions, x))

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

    def __fx_create_arg__(self, tracer: Any) -> Any:
        return tracer.create_node("call_function", _restored, (self.__getstate__(),), {})


def _restored(state: dict[str, Any]) -> Wavelet:
    """How a `torch.fx` graph holds a wavelet. Pickled graphs name this function."""
    wavelet = Wavelet.__new__(Wavelet)
    wavelet.__setstate__(state)
    return wavelet
