"""The cache of spectra stays within its bound, and no call can tell what it holds."""

import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch.testing import assert_close

from torchdwt import cwt, icwt, scalogram
from torchdwt.engine.fft import overlap_save, spectra_cache

TRANSFORMS = {
    "cwt": lambda x: cwt(x, [2.2, 5], "morl")[0],
    "icwt": lambda x: icwt(x.expand(2, -1), [2.2, 5], "morl", mode="periodic"),
    "scalogram": lambda x: scalogram(x, [0.3, 0.1], hop=3),
}


@pytest.fixture(autouse=True)
def _empty(monkeypatch):
    monkeypatch.setattr(spectra_cache, "_banks", {})
    monkeypatch.setattr(spectra_cache, "_captured", {})


def test_spectra_are_kept_up_to_a_bound(monkeypatch):
    made, group = [], overlap_save._group
    monkeypatch.setattr(overlap_save, "_group", lambda *given: made.append(1) or group(*given))
    monkeypatch.setattr(spectra_cache, "MAX_BYTES", 20_000)
    x = torch.randn(5000).double()
    for scale in (4, 4, 4):
        cwt(x, scale, "morl")
    assert len(made) == 1
    for scale in (*range(5, 20), 4, 900, 900):  # the last does not fit by itself
        cwt(x, scale, "morl")
    assert len(made) == 19
    assert 0 < sum(entry.nbytes for entry in spectra_cache._banks.values()) <= 20_000


@pytest.mark.parametrize("name", TRANSFORMS)
def test_spectra_made_under_torch_func_serve_later_calls(name):
    def loss(x):
        return TRANSFORMS[name](x).pow(3).sum()

    x = torch.randn(12).double()
    first, second = (torch.func.hessian(loss)(x) for _ in range(2))
    assert torch.equal(first, second)
    assert_close(first, torch.autograd.functional.hessian(loss, x))


@pytest.mark.parametrize("name", TRANSFORMS)
def test_spectra_made_for_inference_serve_training(name):
    x = torch.randn(33).double()
    with torch.inference_mode():
        TRANSFORMS[name](x)
    assert torch.autograd.gradgradcheck(TRANSFORMS[name], x.requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("mode", ["zero", "periodic"])
def test_clips_of_like_length_share_spectra_and_cannot_tell(mode):
    def work(length):
        return scalogram(x[:length], [0.3, 0.05, 0.002], hop=16, mode=mode)

    x, lengths = torch.randn(1024), (961, 1000, 1024)
    results = [work(length) for length in lengths]
    assert len(spectra_cache._banks) == 1
    for length, y in zip(lengths, results):
        spectra_cache._banks.clear()
        assert torch.equal(work(length), y)


def test_threads_that_evict_each_other(monkeypatch):
    def work(k):
        return scalogram(x, 0.1 + k % 5 / 20, hop=4)

    monkeypatch.setattr(spectra_cache, "MAX_BANKS", 2)
    x = torch.randn(300)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, range(40)))
    assert all(torch.equal(y, work(k)) for k, y in enumerate(results))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_while_the_lock_is_held(threads):
    threads(1)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=TRANSFORMS["cwt"], args=(torch.randn(50),))
    with spectra_cache._lock:
        child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


def test_spectra_that_a_cuda_graph_reads_are_never_freed(monkeypatch):
    """The capture is pretended, so that this runs with no GPU."""
    x = torch.randn(100)
    expected = scalogram(x, 0.1)
    (entry,) = spectra_cache._banks.values()
    with monkeypatch.context() as capturing:
        capturing.setattr(spectra_cache, "is_capturing", lambda device: True)
        assert torch.equal(scalogram(x, 0.1), expected)
        with pytest.raises(RuntimeError, match="once before capturing"):
            scalogram(x, 0.2)
    monkeypatch.setattr(spectra_cache, "MAX_BANKS", 1)
    scalogram(x, 0.2)
    assert all(other is not entry for other in spectra_cache._banks.values())
    assert next(iter(spectra_cache._captured.values())) is entry


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_cuda_graph_outlives_the_cache():
    x, graph = torch.randn(4, 3000, device="cuda"), torch.cuda.CUDAGraph()
    expected = scalogram(x, [0.3, 0.02], hop=8)
    with torch.cuda.graph(graph):
        y = scalogram(x, [0.3, 0.02], hop=8)
    spectra_cache._banks.clear()
    scalogram(x, [0.31, 0.021], hop=8)
    graph.replay()
    assert_close(y, expected)
