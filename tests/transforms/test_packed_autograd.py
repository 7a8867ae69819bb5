import pytest
import torch
from oracle import assert_close
from torch.autograd import gradcheck, gradgradcheck

import torchdwt
from torchdwt import ilwt, ilwt_, ilwt_adjoint, lwt, lwt_, lwt_adjoint

ARGUMENTS = "cdf97", 2, (0, 1)


@pytest.mark.parametrize("mode", ["periodization", "reflect"])
@pytest.mark.parametrize("function", [lwt, ilwt, lwt_, ilwt_, lwt_adjoint, ilwt_adjoint])
def test_derivatives_of_every_kind(function, mode, device):
    x = torch.randn(5, 4, dtype=torch.float64, device=device, requires_grad=True)

    def transform(x):
        return function(x.clone(), *ARGUMENTS, mode)

    assert gradcheck(transform, x, check_forward_ad=True, check_batched_grad=True)
    assert gradgradcheck(transform, x, check_fwd_over_rev=True)


def test_derivatives_through_views_out_rearrangement_and_complex():
    def mixed(x):
        y = x.clone()
        lwt_(y[1:, ::2], "db2", dim=0)
        torchdwt.deinterleave_(y)
        return ilwt(y, "db2", out=torch.empty_like(y))

    for dtype in (torch.float64, torch.complex128):
        assert gradcheck(mixed, torch.randn(5, 5, dtype=dtype, requires_grad=True))


def test_nothing_is_saved_for_backward():
    saved = []
    x = torch.randn(8, 8, requires_grad=True)
    with torch.autograd.graph.saved_tensors_hooks(saved.append, lambda _: None):
        y = ilwt_(lwt(x, *ARGUMENTS), *ARGUMENTS)
    y.sum().backward()
    assert saved == []
    assert_close(x.grad, torch.ones(8, 8), 1e-5)


@pytest.mark.parametrize(
    "overwrite",
    [
        lambda y: lwt_(y, "haar"),
        lambda y: lwt_(y.detach(), "haar"),
        lambda y: lwt(torch.ones(8), "haar", out=y.detach()),
        lambda y: torchdwt.deinterleave_(y.detach()),
    ],
)
def test_overwriting_a_saved_tensor_is_noticed(overwrite):
    y = torch.randn(8, requires_grad=True).exp()
    loss = y.sum()
    overwrite(y)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_a_leaf_is_refused_untouched_and_accepted_without_grad():
    x = torch.nn.Parameter(torch.randn(8))
    before = x.detach().clone()
    for target in (x, x[:4]):
        with pytest.raises(RuntimeError, match="leaf"):
            lwt_(target, "haar")
        assert torch.equal(x, before)
    with torch.no_grad():
        assert torch.equal(lwt_(x, "haar"), lwt(before, "haar"))
