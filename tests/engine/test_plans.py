"""One plan and one call: its memory, its cache, and what it needs of torch."""

import importlib
import multiprocessing
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import emulator
import pytest
import pywt
import torch
from oracle import assert_close, assert_same_coefficients, leaves
from torch.autograd import forward_ad
from torch.utils._python_dispatch import TorchDispatchMode

import torchdwt
from torchdwt import nn, stream, torch_private
from torchdwt.cache import Cache
from torchdwt.engine.dispatch import library


class Watch(TorchDispatchMode):
    """Lists the operators that are called. Allocation number `failing` asks for too much."""

    def __init__(self, failing=None):
        super().__init__()
        self.names, self.allocations, self.failing = [], 0, failing

    def __torch_dispatch__(self, operator, types, arguments=(), options=None):
        self.names.append(operator.name().replace("_emulated", ""))
        if "new_empty" in operator.name():
            self.allocations += 1
            if self.allocations - 1 == self.failing:
                arguments[0].new_empty(2**52)
        return operator(*arguments, **options or {})

    def work(self):
        return [
            name for name in self.names if not any(w in name for w in ("empty", "plan", "detach"))
        ]


CALLS = {
    "wavedec": lambda x: torchdwt.wavedec(x, "db4", level=3),
    "wavedec2": lambda x: torchdwt.wavedec2(x, "db2", "smooth", 3),
    "wavedecn": lambda x: torchdwt.wavedecn(x, "db2", "periodization", 2),
    "lwt": lambda x: torchdwt.lwt(x, "cdf97", 3, (1, 2), "reflect"),
    "ilwt": lambda x: torchdwt.ilwt(x, "cdf97", 3, (1, 2), "reflect"),
    "layer": nn.DWT2d("db2", "symmetric"),
    "swt2": lambda x: torchdwt.swt2(x, "db2", 2, trim_approx=True),
}


@pytest.mark.parametrize("name", CALLS)
def test_one_call_and_one_node_each_way(name, device):
    x = torch.randn(13, 61, 70, device=device, requires_grad=True)
    with Watch() as forward:
        bands = list(leaves(CALLS[name](x)).values())
    assert len({band.grad_fn for band in bands}) == 1
    assert bands[0].grad_fn.next_functions[0][0].variable is x
    gradients = [torch.ones_like(band) for band in bands]
    with Watch() as backward:
        torch.autograd.grad(bands, x, gradients)
    assert forward.work() == backward.work() == ["torchdwt::transform"]


@pytest.mark.parametrize("name", CALLS)
def test_a_backward_pass_takes_no_more_launches_when_emulated(name):
    x = torch.randn(13, 61, 70, requires_grad=True)
    with emulator.emulated(watch=False, only_last=1) as counts:
        bands = list(leaves(CALLS[name](x)).values())
        forward = counts.launches
        torch.autograd.grad(bands, x, bands)
        assert 0 < counts.launches - forward <= forward


@pytest.mark.parametrize("function", [torchdwt.lwt_, torchdwt.ilwt_])
@pytest.mark.parametrize("shape", [(3001, 130), (150_001,), (33, 50, 67)])
def test_running_out_of_memory_leaves_the_tensor_and_its_history_untouched(shape, function, device):
    x = torch.randn(shape, device=device, requires_grad=True).clone()
    before, history, arguments = x.detach().clone(), x.grad_fn, ("dd137", 2, range(len(shape)))
    with Watch() as whole:
        function(x.clone(), *arguments)
    assert whole.names[-1] == "torchdwt::transform_"
    assert whole.allocations == 1
    for failing in range(whole.allocations):
        with Watch(failing), pytest.raises(torch.OutOfMemoryError):
            function(x, *arguments)
        assert torch.equal(x, before)
        assert (x.grad_fn, x._version) == (history, 0)


@pytest.mark.parametrize("call", [torchdwt.lwt, torchdwt.dwt, torchdwt.wpt])
def test_a_result_far_too_large_is_refused_at_once(call, device):
    with pytest.raises((torch.OutOfMemoryError, MemoryError), match=r"has room for \d"):
        call(torch.zeros(1, device=device).expand(2**48), "db2")


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_the_cpu_kernels_allocate_nothing_themselves():
    """With no address space left, a call has its scratch and finishes, or changes nothing."""
    code = """if True:
        import resource, torch, torchdwt
        from torchdwt.bench.footprint import status_bytes
        torch.set_num_threads(1)
        x = torch.randn(64, 40_000)
        before, expected, outcomes = x.clone(), torchdwt.lwt_(x.clone(), "db10", 2, (0, 1)), set()
        for room in (0, 1 << 18, 1 << 20, 1 << 26):
            version = x._version
            resource.setrlimit(resource.RLIMIT_AS, (status_bytes("VmSize") + room, -1))
            try:
                outcome = torchdwt.lwt_(x, "db10", 2, (0, 1)) is x
            except torch.OutOfMemoryError:
                outcome = False
            resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
            assert torch.equal(x, expected if outcome else before)
            assert x._version == version + outcome
            outcomes.add(outcome)
            x.copy_(before)
        assert outcomes == {False, True}
    """
    # A fixed threshold keeps malloc from hoarding freed scratch.
    subprocess.run(
        [sys.executable, "-c", code],
        check=True,
        env=os.environ | {"MALLOC_MMAP_THRESHOLD_": "65536"},
    )


def test_a_repeated_call_notices_what_has_changed():
    bands = torchdwt.wavedec(torch.randn(3, 40), "db2", level=2)
    longer = [*bands[:2], torch.randn(3, 22)]
    for coeffs in (
        *[bands] * 3,
        longer,
        [bands[0], bands[1].double(), bands[2]],
        [bands[0], bands[1].T.contiguous().T, bands[2]],
        [bands[0], (1j * bands[1]).conj().imag, bands[2]],
        [bands[0], None, bands[2]],
        bands,
    ):
        arrays = [None if band is None else band.numpy(force=True) for band in coeffs]
        assert_close(torchdwt.waverec(coeffs, "db2"), pywt.waverec(arrays, "db2"), 1e-5)
    assert torchdwt.waverec([*bands[:2], bands[2].clone().requires_grad_()], "db2").requires_grad
    with pytest.raises(ValueError, match="has device meta"):
        torchdwt.waverec([*bands[:2], bands[2].to("meta")], "db2")
    with pytest.raises(ValueError, match=r"has shape \(3, 30\)"):
        torchdwt.waverec([*bands[:2], torch.ones(3, 30)], "db2")


def check_lengths(lengths):
    for n in lengths:
        x = torch.randn(n, dtype=torch.float64)
        assert_same_coefficients(torchdwt.dwt(x, "db2"), pywt.dwt(x.numpy(), "db2"))


def test_threads_share_the_caches():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check_lengths, [range(1 + k % 2, 1300, 2) for k in range(4)]))


def test_the_python_cache_keeps_its_bound():
    cache = Cache(10_000)
    for n in range(1000):
        cache.keep(("key", n), "x" * n)
        assert cache["key", n] == "x" * n
        assert sum(map(len, cache.values())) <= 10_000
    cache.keep("large", "x" * 10_001)
    assert "large" not in cache


def test_no_answer_depends_on_an_earlier_call():
    x, a, n = torch.ones(4, 4), torch.ones(4), torch.tensor(8)
    assert len(torchdwt.idwt(a, a, "haar", shape=(n,))) == 8
    n -= 1
    assert len(torchdwt.idwt(a, a, "haar", shape=(n,))) == 7
    for call, good, bad in [
        (lambda axes: torchdwt.dwt2(x, "haar", axes=axes), (0, 1), (0.0, True)),
        (lambda level: torchdwt.wavedec(x, "haar", level=level), 1, True),
        (lambda dim: torchdwt.lwt(x, "haar", 1, dim), (1,), (True,)),
        (lambda level: torchdwt.dtcwt(x, level), 1, 1.0),
        (lambda size: nn.IDWT1d()(x, size), (8,), (8.0,)),
    ]:
        call(good)
        with pytest.raises(TypeError, match="must be an integer"):
            call(bad)
    torchdwt.dwt(x, "db2", "reflect")
    for empty, message in [(x[:, :0], "is empty"), (x[:, :1], "needs 2 or more")]:
        with pytest.raises(ValueError, match=message):
            torchdwt.dwt(empty, "db2", "reflect")


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_can_plan_though_its_parent_was_planning(threads):
    threads(1)
    done = threading.Event()

    def plan():
        n = 2000
        while not done.is_set():
            torchdwt.dwt(torch.ones(n := n + 1), "db2")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(plan)
        try:
            for k in range(8):
                child = multiprocessing.get_context("fork").Process(
                    target=check_lengths, args=([1500 + k],)
                )
                child.start()
                child.join(60)
                child.kill()
                assert child.exitcode == 0
        finally:
            done.set()


def test_a_call_that_recurs_can_still_be_sent_to_the_reference():
    """Or `torchdwt check` would compare the kernels with themselves."""
    x, layer = torch.randn(1, 8, 8), nn.DWT2d("db2")
    bands = torchdwt.dwt(x, "db2")
    for call in (
        lambda: layer(x),
        lambda: torchdwt.dwt(x, "db2"),
        lambda: torchdwt.idwt(*bands, "db2"),
    ):
        call()
        with Watch() as usual:
            call()
        with library.without_kernels(), Watch() as reference:
            call()
        assert "torchdwt::transform" in usual.names
        assert not any(name.startswith("torchdwt") for name in reference.names)


PRIVATE = {
    "in_dual_level": (forward_ad, "_current_level"),
    "in_functorch": (torch._C, "_are_functorch_transforms_active"),
    "forward_grad_enabled": (torch._C, "_is_fwd_grad_enabled"),
    "in_functionalize": (torch._C._functorch, "get_interpreter_stack"),
    "in_jit_trace": (torch._C, "_is_tracing"),
    "in_symbolic_trace": (torch.fx._symbolic_trace, "CURRENT_PATCHER"),
    "is_legacy_batched": (torch._C._functorch, "is_legacy_batchedtensor"),
}


@pytest.fixture(params=PRIVATE)
def without_a_private_name(request, monkeypatch):
    """Our modules as they would be had torch lacked the name. Torch itself gets it back."""
    name, spec = request.param, torch_private.__spec__
    fresh = importlib.util.module_from_spec(spec)
    with monkeypatch.context() as patch:
        patch.delattr(*PRIVATE[name])
        spec.loader.exec_module(fresh)
    usual = getattr(torch_private, name)
    assert getattr(fresh, name).__name__ != usual.__name__
    for path, module in list(sys.modules.items()):
        if path.startswith("torchdwt.") and vars(module).get(name) is usual:
            monkeypatch.setattr(module, name, getattr(fresh, name))


@pytest.mark.usefixtures("without_a_private_name")
def test_without_a_private_name_of_torch():
    def model(x):
        return torchdwt.waverec([band.sin() for band in torchdwt.wavedec(x, "db2", level=2)], "db2")

    x, direction = torch.randn(2, 14, dtype=torch.float64)
    assert torch.autograd.gradcheck(
        model, x.clone().requires_grad_(), check_forward_ad=True, check_batched_grad=True
    )
    jacobian = torch.autograd.functional.jacobian(model, x)
    assert_close(torch.func.jacrev(model)(x), jacobian)
    assert_close(torch.func.jvp(model, (x,), (direction,))[1], jacobian @ direction)
    assert_close(torch.vmap(model)(x[None])[0], model(x))
    assert_close(torch.compile(model, fullgraph=True, backend="eager")(x), model(x))
    torch.compiler.reset()
    with Watch() as watch:
        torchdwt.lwt_(direction, "db2")
    assert "torchdwt::transform_" in watch.names
    assert_close(stream.Analyzer("haar", 1).push(x)[0], torchdwt.dwt(x, "haar")[0])
    assert_close(torch.func.functionalize(model)(x), model(x))


def test_no_other_module_uses_a_private_name():
    package = Path(torchdwt.__file__).parent
    private = re.compile(r"\b(torch|forward_ad)(\.\w+)*\._[A-Za-z]")
    users = [path.name for path in package.rglob("*.py") if private.search(path.read_text())]
    assert users == ["torch_private.py"]
