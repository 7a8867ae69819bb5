"""The scalogram as a layer."""

from typing import Any

from torch import Tensor, nn

from torchdwt.arguments import as_int
from torchdwt.capture import refuse_script
from torchdwt.transforms.continuous import ContinuousMode, as_hop, check_mode
from torchdwt.transforms.scalogram import ScalogramNorm, as_morlets, as_power, scalogram


class Scalogram(nn.Module):
    """`torchdwt.scalogram` with fixed options: `(N, C, T) -> (N, C, F, ceil(T / hop))`.

    It has no parameters or buffers, and follows its input's device and dtype.

    >>> Scalogram([4, 8, 16, 32], 256, hop=32)(torch.ones(8, 2, 1000)).shape
    torch.Size([8, 2, 4, 32])
    """

    __prepare_scriptable__ = refuse_script

    def __init__(
        self,
        frequencies: Any,
        sample_rate: float = 1.0,
        *,
        cycles: Any = 7.0,
        hop: int = 1,
        power: float | None = 2.0,
        dim: int = -1,
        mode: ContinuousMode = "zero",
        norm: ScalogramNorm = "amplitude",
    ) -> None:
        super().__init__()
        bank, values = as_morlets(frequencies, sample_rate, cycles, norm)
        check_mode(mode)
        as_power(power)
        # Plain numbers, which `half()` cannot round and every exporter takes as constants.
        self.frequencies, counts = (tuple(vector.tolist()) for vector in values)
        self.cycles = counts[0] if len(counts) == 1 else counts
        (self.sample_rate,) = bank.parameters
        self.hop, self.power, self.dim = as_hop(hop), power, as_int(dim, "dim")
        self.mode, self.norm = mode, norm

    def forward(self, x: Tensor) -> Tensor:
        return scalogram(
            x,
            self.frequencies,
            self.sample_rate,
            cycles=self.cycles,
            hop=self.hop,
            power=self.power,
            dim=self.dim,
            mode=self.mode,
            norm=self.norm,
        )

    def extra_repr(self) -> str:
        return (
            f"frequencies={_summary(self.frequencies)}, sample_rate={self.sample_rate:g}, "
            f"cycles={_summary(self.cycles)}, hop={self.hop}, power={self.power}, dim={self.dim}, "
            f"mode={self.mode!r}, norm={self.norm!r}"
        )


def _summary(values: float | tuple[float, ...]) -> str:
    if isinstance(values, tuple):
        return f"<{len(values)} from {values[0]:g} to {values[-1]:g}>"
    return f"{values:g}"
