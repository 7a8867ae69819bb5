"""The nine modes of extension, as a function of their own."""

from typing import Any

from torch import Tensor

from torchdwt.arguments import as_size, as_tensor
from torchdwt.capture import leaf
from torchdwt.engine.reference.boundary import Mode, extend
from torchdwt.engine.symbolic import always_holds, checking_the_example
from torchdwt.transforms.decomposition import as_mode
from torchdwt.transforms.multilevel import Data


def _widths(pad_widths: Any, ndim: int) -> list[list[int]]:
    """A pair for each dim, broadcast as in `numpy.pad`."""
    given = pad_widths.tolist() if hasattr(pad_widths, "tolist") else pad_widths
    rows = given if isinstance(given, list | tuple) else [given]
    rows = rows if rows and all(isinstance(row, list | tuple) for row in rows) else [rows]
    if len(rows) not in (1, ndim) or any(len(row) not in (1, 2) for row in rows):
        raise ValueError(
            f"pad_widths must be a number, a pair (before, after), or a pair for each of {ndim} "
            f"dims; got {pad_widths!r}"
        )
    widths = [[as_size(width, "pad_widths") for width in (row[0], row[-1])] for row in rows]
    if any(width < 0 for pair in widths for width in pair):
        raise ValueError(f"pad_widths must be 0 or more, got {pad_widths!r}")
    return widths * ndim if len(widths) == 1 else widths


@leaf
def pad(x: Data, pad_widths: Any, mode: Mode | int) -> Tensor:
    """`x` extended at the ends of its dims, as the transforms extend it. It keeps its dtype.

    Args:
        pad_widths: a number, a pair `(before, after)`, or a pair for each dim, as in `numpy.pad`.
        mode: any of the nine. `"periodization"` first repeats the last sample of every odd dim.

    >>> pad(torch.tensor([1.0, 2.0, 4.0]), (1, 2), "antireflect")
    tensor([0., 1., 2., 4., 6., 7.])
    """
    y = x = as_tensor(x, "x")
    name = as_mode(mode)
    with checking_the_example():
        widths = _widths(pad_widths, x.ndim)
    for dim, (before, after) in enumerate(widths, -x.ndim):
        n = x.shape[dim]
        if always_holds(n == 0) and name != "zero" and before + after > 0:
            raise ValueError(f"mode {name!r} cannot extend the empty dim of shape {tuple(x.shape)}")
        y = extend(y, dim, name, -before, n + after + (n % 2 if name == "periodization" else 0))
    return y.clone() if y is x else y.to(x.dtype)
