"""Forecasts a random walk, which is impossible, from wavelet features.

On those of `swt` the forecaster seems skilled, even on held-out walks, because each feature has
already seen the next samples. On causal ones it does no better than a coin.
"""

from collections.abc import Callable

import torch
from torch import Tensor

import torchdwt

WAVELET, LEVEL = "db4", 4
MARGIN = 7 * (2**LEVEL - 1)  # the samples at each end that the boundary touches

FEATURES: dict[str, Callable[[Tensor], Tensor]] = {  # (walks, time) -> (walks, bands, time)
    "swt": lambda x: torch.stack(torchdwt.swt(x, WAVELET, LEVEL, trim_approx=True, norm=True), 1),
    "modwt": lambda x: torchdwt.modwt(x, WAVELET, LEVEL, mode="constant"),
    "atrous": lambda x: torchdwt.atrous(x, LEVEL, kernel="haar", mode="constant", causal=True),
}


def examples(walks: Tensor, features: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
    """A row for each time `t`, with the details at `t - 3` to `t`, and the step to `t + 1`."""
    details = features(walks)[:, 1:, MARGIN - 3 : -MARGIN]
    rows = details.unfold(-1, 4, 1).transpose(1, 2).flatten(2)
    steps = walks.diff()[:, MARGIN : MARGIN + rows.shape[1]]
    return rows.flatten(0, 1), steps.flatten()


def main() -> None:
    torch.manual_seed(0)
    training, held_out = torch.randn(2, 32, 2000, dtype=torch.float64).cumsum(-1)
    for name, features in FEATURES.items():
        rows, steps = examples(training, features)
        weights = torch.linalg.lstsq(rows, steps, driver="gelsd").solution
        rows, steps = examples(held_out, features)
        right = ((rows @ weights).sign() == steps.sign()).double().mean()
        print(f"{name:>6}: the direction of the next step is right {right:.1%} of the time")


if __name__ == "__main__":
    main()
