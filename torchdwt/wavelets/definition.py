"""All that an engine needs to know of a wavelet, and its form as JSON."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torchdwt.wavelets.bank import (
    Bank,
    FilterBank,
    TensorBank,
    banks_of,
    filter_bank_of,
    tensor_bank,
    tensor_taps,
)
from torchdwt.wavelets.parametrised import Parametrised
from torchdwt.wavelets.steps import Lift, Rung, Scale, Scheme, Step

Record = dict[str, Any]


def key_for_taps(length: int) -> str:
    """Stands for any wavelet of this length, in a map that is given the taps as a tensor."""
    return f"taps {length}"


class Definition(NamedTuple):
    name: str
    key: str  # stands for the wavelet in a map
    analysis: Scheme | Bank | TensorBank | Parametrised
    synthesis: Scheme | Bank | TensorBank | Parametrised
    length: int  # of the filters, as PyWavelets counts it
    symmetric: bool  # about a sample, as the packed transform's `reflect` needs
    lossless: bool = False  # it maps integers to integers, and so has steps alone
    learned: bool = False  # its numbers are tensors, and its key tells only its length

    @staticmethod
    def of_taps(name: str, forward: Tensor, inverse: Tensor) -> Definition:
        """A wavelet that is being learned, from two `(2, length)` tensors as `taps` gives them."""
        analysis, synthesis = tensor_bank(forward), tensor_bank(inverse).transposed()
        length = int(forward.shape[1])
        return Definition(
            name, key_for_taps(length), analysis, synthesis, length, False, learned=True
        )

    def filter_bank(self) -> FilterBank:
        assert isinstance(self.analysis, Scheme | Bank)
        assert isinstance(self.synthesis, Scheme | Bank)
        return filter_bank_of(self.analysis, self.synthesis, self.length)

    def taps(self, inverse: bool) -> Any:
        """The low-pass and the high-pass taps, in the order of the samples that they meet.

        They are two lists, or a `(2, length)` tensor while the wavelet is being learned.
        """
        stage = self.stage(inverse, adjoint=False)
        if isinstance(stage, TensorBank):
            return stage.values
        if self.learned:
            assert isinstance(stage, Scheme)
            return tensor_taps(stage.transposed() if inverse else stage, self.length)
        dec_lo, dec_hi, rec_lo, rec_hi = self.filter_bank()
        return (rec_lo, rec_hi) if inverse else (dec_lo[::-1], dec_hi[::-1])

    def stage(self, synthesis: bool, adjoint: bool) -> Scheme | Bank | TensorBank:
        """The map towards the signal if `synthesis`, else from it. An adjoint is a gradient."""
        inverse = synthesis != adjoint
        stage = self.synthesis if inverse else self.analysis
        if isinstance(stage, Parametrised):
            stage = stage.synthesis if inverse else stage.analysis
        return stage.transposed() if adjoint else stage


def record_of(form: Scheme | FilterBank, length: int, symmetric: bool) -> Record:
    """Pickles and exported programs hold these records: add to the format, never change it."""
    record: Record = {"length": length, "symmetric": symmetric}
    if not isinstance(form, Scheme):
        return record | {"filters": form}
    steps = [
        ["lift", step.target, step.offset, list(step.taps)]
        if isinstance(step, Lift)
        else ["rung" if isinstance(step, Rung) else "scale", *step]
        for step in form.steps
    ]
    return record | {"source": list(form.source), "steps": steps}


def _step(kind: str, *fields: Any) -> Step:
    if kind == "lift":
        return Lift(fields[0], fields[1], tuple(fields[2]))
    return Rung(*fields) if kind == "rung" else Scale(*fields)


def define(name: str, record: Record, key: str | None = None) -> Definition:
    """The wavelet in a record. Outside the catalogue, its key is the record itself."""
    analysis: Scheme | Bank
    synthesis: Scheme | Bank
    if "filters" in record:
        analysis, synthesis = banks_of(record["filters"])
    else:
        scheme = Scheme(tuple(_step(*step) for step in record["steps"]), tuple(record["source"]))
        analysis, synthesis = scheme, scheme.inverse()
    return Definition(
        name, key or json.dumps(record), analysis, synthesis, record["length"], record["symmetric"]
    )


def define_bank(name: str, filters: Sequence[Sequence[float]]) -> Definition:
    """The wavelet that convolves with `(dec_lo, dec_hi, rec_lo, rec_hi)` just as they are.

    They have one even length, and need not reconstruct.
    """
    dec_lo, dec_hi, rec_lo, rec_hi = map(list, filters)
    if not any(dec_lo + dec_hi) or not any(rec_lo + rec_hi):
        raise ValueError("a pair of filters needs a nonzero tap, got only zeros")
    return define(name, record_of((dec_lo, dec_hi, rec_lo, rec_hi), len(dec_lo), symmetric=False))
