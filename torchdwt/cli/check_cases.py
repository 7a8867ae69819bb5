"""The calls that `torchdwt check` compares with the reference engine.

Between them they launch every CUDA kernel on a GPU of 132 processors. A test says which kernel a
change has left out; add a case that reaches it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

import torchdwt
from torchdwt import nn
from torchdwt.engine.reference.boundary import MODES

Call = Callable[[Tensor], list[Tensor]]

_HALVES = torch.float16, torch.bfloat16
_FLOATS = torch.float32, torch.float64, *_HALVES, torch.complex64
_DOUBLE = (torch.float64,)
_INTEGERS = torch.int16, torch.int32, torch.int64


def noise(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    if dtype in _INTEGERS:
        return torch.randint(-4096, 4096, shape, generator=generator, dtype=dtype)
    return torch.randn(shape, generator=generator, dtype=dtype)


def _tensors(nested: Any) -> list[Tensor]:
    if isinstance(nested, Tensor):
        return [nested]
    parts = nested.values() if isinstance(nested, dict) else nested
    return [tensor for part in parts for tensor in _tensors(part)]


def _gradients(outputs: list[Tensor], inputs: list[Tensor]) -> tuple[Tensor, ...]:
    weights = [noise(y.shape, y.dtype).to(y.device) for y in outputs]
    return torch.autograd.grad(outputs, inputs, weights, retain_graph=True)


def _both_ways(forward: Callable, inverse: Callable, x: Tensor, *learned: Tensor) -> list[Tensor]:
    """The coefficients, their inverse, and if `x` asks for them, the gradients of both."""
    coefficients = forward(x)
    bands, back = _tensors(coefficients), inverse(coefficients)
    if not x.requires_grad:
        return [*bands, back]
    return [*bands, back, *_gradients(bands, [x, *learned]), *_gradients([back], bands)]


def _packed(wavelet: str, dims: tuple[int, ...], mode: Any, x: Tensor) -> list[Tensor]:
    """Two levels, out of place and in place."""
    integer = x.dtype in _INTEGERS
    lwt, ilwt, lwt_, ilwt_ = (
        partial(function, wavelet=wavelet, level=2, dim=dims, mode=mode, integer=integer)
        for function in (torchdwt.lwt, torchdwt.ilwt, torchdwt.lwt_, torchdwt.ilwt_)
    )
    y = lwt_(x.detach().clone())
    return [*_both_ways(lwt, ilwt, x), y, ilwt_(y.clone())]


def _in_place(wavelet: str, x: Tensor) -> list[Tensor]:
    """One level in place and no gradients, for a tensor so large that those need gigabytes."""
    y = torchdwt.lwt_(x.detach().clone(), wavelet, dim=(0, 1))
    return [y, torchdwt.ilwt_(y.clone(), wavelet, dim=(0, 1))]


def _multilevel(wavelet: str, dims: tuple[int, ...], mode: Any, x: Tensor) -> list[Tensor]:
    forward = partial(torchdwt.wavedecn, wavelet=wavelet, mode=mode, level=2, axes=dims)
    return _both_ways(forward, partial(torchdwt.waverecn, wavelet=wavelet, mode=mode, axes=dims), x)


def _layers(wavelet: str, layout: Any, x: Tensor) -> list[Tensor]:
    if layout == "channel_major":
        x = x.contiguous(memory_format=torch.channels_last)
    options = {"layout": layout, "gains": (1.0, -0.5, 1.0, 2.0)}
    forward, inverse = (layer(wavelet, "zero", **options) for layer in (nn.DWT2d, nn.IDWT2d))
    return _both_ways(forward, inverse, x)


def _learned(start: str, x: Tensor) -> list[Tensor]:
    wavelet = nn.LearnableWavelet(start).to(x.device)
    return _both_ways(nn.DWT2d(wavelet), nn.IDWT2d(wavelet), x, *wavelet.parameters())


def _stationary(wavelet: str, x: Tensor) -> list[Tensor]:
    forward = partial(torchdwt.swt2, wavelet=wavelet, level=3, trim_approx=True)
    return _both_ways(forward, partial(torchdwt.iswt2, wavelet=wavelet), x)


def _modwt(wavelet: str, mode: Any, x: Tensor) -> list[Tensor]:
    forward = partial(torchdwt.modwt, wavelet=wavelet, level=5, mode=mode)
    return _both_ways(forward, partial(torchdwt.imodwt, wavelet=wavelet), x)


def _atrous(kernel: Any, mode: Any, x: Tensor) -> list[Tensor]:
    forward = partial(torchdwt.atrous, level=3, dim=(1, 2), kernel=kernel, mode=mode)
    return _both_ways(forward, partial(torch.sum, dim=1), x)


def _packets(wavelet: str, mode: Any, x: Tensor) -> list[Tensor]:
    options: dict[str, Any] = {"wavelet": wavelet, "level": 3, "dim": (1, 2), "mode": mode}
    return _both_ways(partial(torchdwt.wpt, **options), partial(torchdwt.iwpt, **options), x)


def _dual_tree(dims: tuple[int, ...], x: Tensor) -> list[Tensor]:
    return _both_ways(
        partial(torchdwt.dtcwt, level=3, dim=dims), partial(torchdwt.idtcwt, dim=dims), x
    )


def _denoising(wavelet: str, mode: Any, x: Tensor) -> list[Tensor]:
    """As one plan, and in parts for the gradient. The hard rule would jump on a rounding error."""
    call = partial(torchdwt.denoise, wavelet=wavelet, level=2, dim=(1, 2), mode=mode)
    value = x.new_full((len(x), 1, 1), 0.5, dtype=x.dtype.to_real()).requires_grad_(x.requires_grad)
    results = [call(x.detach(), sigma=0.5), call(x.detach(), threshold="universal", rule="garrote")]
    results += [torchdwt.estimate_sigma(x.detach(), wavelet, (1, 2)), y := call(x, threshold=value)]
    results.append(call(x.detach(), mode="periodic", threshold=0.5, shift_invariant=True))
    loss = nn.WaveletLoss(wavelet, 2, distance="huber")(y, x.detach())
    return [*results, *(_gradients([loss], [value]) if x.requires_grad else ())]


def _directly(call: Call, x: Tensor, device: str) -> list[Tensor]:
    return call(x.detach().to(device).requires_grad_(x.requires_grad))


def _on_a_side_stream(call: Call, x: Tensor, device: str) -> list[Tensor]:
    """The input comes late, so a kernel on any other stream would read zeros."""
    values, late = x.to(device), torch.zeros_like(x, device=device)
    call(late)  # loading a kernel may wait for the whole device
    torch.cuda.synchronize(device)
    stream = torch.cuda.Stream(device)
    with torch.cuda.stream(stream):
        busy = torch.empty(1 << 22, device=device)
        for _ in range(200):
            busy.normal_()
        results = call(late.copy_(values))
    stream.synchronize()
    return results


def _in_a_graph(call: Call, x: Tensor, device: str) -> list[Tensor]:
    """Captures the call on zeros, and replays it on `x`."""
    static = torch.zeros_like(x, device=device)
    call(static)
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.device(device):
        with torch.cuda.graph(graph, stream=torch.cuda.Stream(device)):
            results = call(static)
        static.copy_(x)
        graph.replay()
        return [result.cpu() for result in results]  # while the graph still owns their memory


_TILED: dict[str, Any] = {"wavelet": "cdf97", "level": 2, "dim": (0, 1)}


def _whole(x: Tensor) -> list[Tensor]:
    return _both_ways(partial(torchdwt.lwt, **_TILED), partial(torchdwt.ilwt, **_TILED), x)


def _in_tiles(_: Call, x: Tensor, device: str) -> list[Tensor]:
    """`_whole`, with the data on the host and only its tiles on the device."""
    y = torchdwt.tiled.lwt(x, torch.empty_like(x), **_TILED, device=device, memory="2MiB")
    return [y, torchdwt.tiled.ilwt(y, torch.empty_like(x), **_TILED, device=device, memory="2MiB")]


class Case(NamedTuple):
    title: str
    shape: tuple[int, ...]
    call: Call
    dtype: torch.dtype = torch.float32
    manner: Callable[[Call, Tensor, str], list[Tensor]] = _directly  # of calling it on a device

    def signal(self) -> Tensor:
        differentiated = self.manner is _directly and self.dtype not in _INTEGERS
        return noise(self.shape, self.dtype).requires_grad_(differentiated)

    def run(self, device: str) -> list[Tensor]:
        return self.manner(self.call, self.signal(), device)


def _case(
    family: Callable[..., list[Tensor]],
    shape: tuple[int, ...],
    *arguments: Any,
    dtypes: Sequence[torch.dtype] = (torch.float32,),
) -> list[Case]:
    words = [argument for argument in arguments if isinstance(argument, str)]
    title = " ".join([family.__name__.lstrip("_"), "x".join(map(str, shape)), *words])
    return [Case(title, shape, partial(family, *arguments), dtype) for dtype in dtypes]


def _on_any_device() -> Iterator[Case]:
    yield from _case(_packed, (520, 301), "dd137", (0, 1), "reflect", dtypes=_FLOATS + _INTEGERS)
    yield from _case(_packed, (2048, 1024), "cdf97", (0, 1), "periodization")
    yield from _case(_packed, (300, 13001), "cdf53", (0, 1), "periodization")
    yield from _case(_packed, (300_001,), "db4", (0,), "periodization")
    yield from _case(_packed, (30_001, 4), "cdf97", (0, 1), "reflect")
    yield from _case(_packed, (70_000, 4, 3), "db2", (1, 2), "periodization")
    yield from _case(_packed, (41, 50, 67), "sym5", (0, 1, 2), "periodization")
    yield from _case(_packed, (3, 64, 96), "haar", (1, 2), "periodization")
    yield from _case(_packed, (300, 260), "coif17", (0, 1), "periodization")
    for mode in MODES:
        yield from _case(_multilevel, (2, 5, 46, 150), "db3", (2, 3), mode)
    yield from _case(_multilevel, (6, 20_001), "db4", (1,), "symmetric", dtypes=_FLOATS)
    yield from _case(_multilevel, (30, 41, 52), "db2", (0, 1, 2), "symmetric")
    yield from _case(_multilevel, (3, 700), "dmey", (1,), "symmetric")
    for wavelet in ("haar", "db2"):
        for layout in ("band_major", "channel_major"):
            yield from _case(
                _layers, (2, 16, 46, 144), wavelet, layout, dtypes=(torch.float32, *_HALVES)
            )
    yield from _case(_learned, (2, 3, 46, 150), "db4")
    yield from _case(_multilevel, (3, 2000), "coif17", (1,), "symmetric", dtypes=_DOUBLE)
    yield from _case(_stationary, (3, 45, 150), "db2", dtypes=(torch.float32, torch.float16))
    yield from _case(_modwt, (3, 1001), "sym4", "constant")
    yield from _case(_atrous, (2, 45, 70), "b3", "reflect")
    yield from _case(_packets, (3, 90, 150), "sym5", "reflect")
    yield from _case(_dual_tree, (2, 45, 70), (1, 2))
    yield from _case(_dual_tree, (3, 1001), (1,))
    yield from _case(_denoising, (2, 260, 301), "db2", "symmetric", dtypes=_DOUBLE)
    yield from _case(
        _denoising, (3, 45, 70), "sym4", "orthogonal", dtypes=(torch.float32, torch.complex64)
    )
    yield Case("tiled", (700, 900), _whole, manner=_in_tiles)


def _only_on_gpus() -> Iterator[Case]:
    # Two kernels run only on planes that fill the device: one for short cycles, and one for long.
    yield from _case(_in_place, (2048, 2048), "cdf97", dtypes=_DOUBLE)
    yield from _case(_in_place, (9000, 4000), "cdf53", dtypes=_DOUBLE)
    call = partial(_packed, "dd137", (0, 1), "periodization")
    yield Case("on a side stream", (1020, 700), call, manner=_on_a_side_stream)
    yield Case("in a captured graph", (1020, 700), call, manner=_in_a_graph)


def cases(gpu: bool) -> list[Case]:
    return [*_on_any_device(), *(_only_on_gpus() if gpu else ())]
