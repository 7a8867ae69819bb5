"""No call copies from the host, which on a GPU would wait for it and break a graph's capture.

The meta device stands for the GPU. It takes the route of the kernels, as a GPU does.
"""

import contextlib
import types

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchdwt as td
from torchdwt import nn

FROM_DATA = torch.tensor, torch.as_tensor, torch.asarray, torch.Tensor.new_tensor
COPIES = torch.ops.aten._to_copy.default, torch.ops.aten.copy_.default


def tensors(nested):
    return [leaf for leaf in tree_leaves(nested) if isinstance(leaf, torch.Tensor)]


@contextlib.contextmanager
def host_copies():
    """Yields a list of the functions that brought data from the host to the meta device."""
    found = []

    class Constructors(TorchFunctionMode):  # on meta, they dispatch no copy
        def __torch_function__(self, function, kinds, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if function in FROM_DATA and result.is_meta and not tensors(args[-1]):
                found.append(function.__name__)
            return result

    class Operators(TorchDispatchMode):
        def __torch_dispatch__(self, operator, kinds, args=(), kwargs=None):
            result = operator(*args, **(kwargs or {}))
            # Other operators take a number in a tensor as an argument of their kernel.
            hosts = [x for x in tensors(args) if x.is_cpu and (x.dim() or operator in COPIES)]
            # The operator of cwt reads its scales on the host, to find their spectra in a cache.
            if hosts and operator.namespace == "aten" and any(y.is_meta for y in tensors(result)):
                found.append(str(operator))
            return result

    with Constructors(), Operators():
        yield found


def round_trip(forward, inverse, *, level=None, **options):
    depth = {} if level is None else {"level": level}
    return lambda x, w: inverse(forward(x, w, **depth, **options), w, **options)


def packed_array(x, w):
    array, slices = td.coeffs_to_array(td.wavedecn(x, w, level=2, axes=(2, 3)), axes=(2, 3))
    return td.array_to_coeffs(array, slices)


def packed_vector(x, w):
    return td.unravel_coeffs(*td.ravel_coeffs(td.wavedecn(x, w, level=2)))


LEARNED = nn.LearnableWavelet("db2", device="meta")
# By the public names that each one calls.
WITH_A_WAVELET = {
    "dwt idwt": lambda x, w: td.idwt(*td.dwt(x, w), w),
    "dwt2 idwt2": round_trip(td.dwt2, td.idwt2),
    "dwtn idwtn": lambda x, w: td.idwtn(
        td.dwtn(x, (w, "db3"), axes=(2, 3)), (w, "db3"), axes=(2, 3)
    ),
    "wavedec waverec": round_trip(td.wavedec, td.waverec, level=2, mode="smooth"),
    "wavedec2 waverec2": round_trip(td.wavedec2, td.waverec2, level=2),
    "wavedecn waverecn": round_trip(td.wavedecn, td.waverecn, level=2, axes=(2, 3)),
    "swt iswt": lambda x, w: td.iswt(td.swt(x, w, 2), w),
    "swt2 iswt2": lambda x, w: td.iswt2(td.swt2(x, ("haar", w), 2), ("haar", w)),
    "swtn iswtn": lambda x, w: td.iswtn(td.swtn(x, w, 1, axes=(2, 3)), w, axes=(2, 3)),
    "mra imra": lambda x, w: td.imra(td.mra(x, w, 2)),
    "mra2 imra2": lambda x, w: td.imra2(td.mra2(x, w, 2)),
    "mran imran": lambda x, w: td.imran(td.mran(x, w, 1, axes=(2, 3))),
    "wpt iwpt": lambda x, w: td.iwpt(td.wpt(x, w, 2, order="frequency"), w, 2, order="frequency"),
    "lwt ilwt bands": lambda x, w: td.bands(td.ilwt(td.lwt(x, w, 2, (2, 3)), w, 2, (2, 3))),
    "lwt_adjoint ilwt_adjoint": lambda x, w: td.ilwt_adjoint(td.lwt_adjoint(x, w), w),
    "coeffs_to_array array_to_coeffs": packed_array,
    "denoise estimate_sigma": lambda x, w: [
        td.denoise(x, w, 2, (2, 3), threshold=["universal", 0.1]),
        td.estimate_sigma(x, w),
        td.denoise(x, w, 2, shift_invariant=True),
    ],
    "WaveletLoss": lambda x, w: nn.WaveletLoss(w, 2)(x, x.cos()),
    "DWT2d IDWT2d": lambda x, w: nn.IDWT2d(w)(nn.DWT2d(w)(x)),
    "SWT2d ISWT2d": lambda x, w: nn.ISWT2d(w)(nn.SWT2d(w)(x)),
}
OTHERS = {
    "lwt_ ilwt_": lambda x: td.ilwt_(td.lwt_(x.clone(), "cdf97", 2), "cdf97", 2),
    "deinterleave_ interleave_": lambda x: td.interleave_(td.deinterleave_(x.clone())),
    "ravel_coeffs unravel_coeffs": lambda x: packed_vector(x[0, 0], "db2"),
    "dtcwt idtcwt": lambda x: td.idtcwt(td.dtcwt(x, 2, (2, 3)), (2, 3)),
    "cwt icwt": lambda x: td.icwt(td.cwt(x, [2.0, 3.0, 5.0], "morl")[0], [2.0, 3.0, 5.0], "morl"),
    "modwt imodwt": lambda x: [td.imodwt(td.modwt(x, w, 2), w) for w in ("db2", LEARNED)],
    "atrous": lambda x: td.atrous(x, 2, (2, 3)),
    "scalogram": lambda x: td.scalogram(x, [0.2, 0.3], hop=4),
    "pad": lambda x: [td.pad(x, 3, mode) for mode in ("symmetric", "smooth", "antireflect")],
    "threshold": lambda x: [td.threshold(x, 0.5, rule) for rule in ("soft", "hard", "garrote")],
    "threshold_firm": lambda x: td.threshold_firm(x, 0.5, 1.0),
}
WITHOUT_TENSORS = {
    *("dwt_coeff_len", "dwt_max_level", "dwtn_max_level", "swt_max_level", "wavedecn_shapes"),
    *("frequency2scale", "scale2frequency", "wavelist", "Wavelet"),
}


def free_taps():
    bank = torch.empty(4, 4, device="meta", requires_grad=True)
    return types.SimpleNamespace(filter_bank=bank.unbind())


WAVELETS = {
    "fixed": lambda: "db2",
    "angles": lambda: nn.LearnableWavelet("db2", device="meta"),
    "steps": lambda: nn.LearnableWavelet("cdf53", device="meta"),
    "free": free_taps,
}


def copies_of_a_second_step(call, *arguments):
    """The first may fill a cache, as the warm-up before a capture does."""
    for _ in range(2):
        x = torch.empty(2, 4, 32, 64, device="meta", requires_grad=True)
        with host_copies() as found:
            outputs = tensors(call(x, *arguments))
            torch.autograd.grad(outputs, x, [torch.ones_like(y) for y in outputs])
    return found


@pytest.mark.parametrize("wavelet", WAVELETS)
@pytest.mark.parametrize("names", WITH_A_WAVELET)
def test_a_transform_copies_nothing_from_the_host(names, wavelet):
    assert not copies_of_a_second_step(WITH_A_WAVELET[names], WAVELETS[wavelet]())


@pytest.mark.parametrize("names", OTHERS)
def test_no_other_call_does(names):
    assert not copies_of_a_second_step(OTHERS[names])


def test_every_public_function_is_tried():
    functions = {name for name in td.__all__ if callable(getattr(td, name))}
    tried = {name for names in (*WITH_A_WAVELET, *OTHERS) for name in names.split()}
    assert functions - tried == WITHOUT_TENSORS


@pytest.mark.parametrize(
    "copy",
    [
        lambda x: x * torch.as_tensor(2.0, device=x.device),
        lambda x: x * x.new_tensor([2.0]),
        lambda x: x * torch.ones(()).to(x.device),
        lambda x: x[torch.arange(2)],
    ],
)
def test_a_copy_would_be_noticed(copy):
    assert copies_of_a_second_step(copy)
