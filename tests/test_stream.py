import contextlib
import itertools
import pickle

import numpy as np
import pytest
import pywt
import torch
from oracle import NAMES, assert_close, assert_same_coefficients

import torchdwt
from torchdwt.engine.dispatch import library
from torchdwt.stream import Analyzer, Synthesizer

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore:Level value"
)


def cut(x, seed=0, pieces=6):
    """Random pieces, of which some are empty."""
    places = np.sort(np.random.default_rng(seed).integers(0, x.shape[-1] + 1, pieces))
    return x.tensor_split([0, *places.tolist()], -1)


def join(results):
    return [torch.cat(parts, -1) for parts in zip(*results)]


def round_trip(blocks, *arguments, **options):
    analyzer, synthesizer = Analyzer(*arguments, **options), Synthesizer(*arguments, **options)
    results = [*map(analyzer.push, blocks), analyzer.flush()]
    return join(results), torch.cat([*map(synthesizer.push, results), synthesizer.flush()], -1)


def assert_streams_as_pywavelets(x, blocks, wavelet, level):
    coefficients, y = round_trip(blocks, wavelet, level)
    theirs = pywt.Wavelet("oracle", torchdwt.Wavelet(wavelet).filter_bank)
    expected = pywt.wavedec(x.cpu().numpy(), theirs, "zero", level)
    assert_same_coefficients(coefficients, expected)
    assert_close(y, pywt.waverec(expected, theirs, "zero"))


@pytest.fixture(params=["kernels", "torch's ops"])
def _either_way(request):
    with contextlib.nullcontext() if request.param == "kernels" else library.without_kernels():
        yield


def test_a_push_of_any_size_is_one_operator():
    analyzer, synthesizer = Analyzer("db3", 3), Synthesizer("db3", 3)
    synthesizer.push(analyzer.push(torch.zeros(5, 1)))
    blocks = [torch.zeros(5, size) for size in range(0, 600, 25)]
    with torch.profiler.profile() as profile:
        for block in blocks:
            synthesizer.push(analyzer.push(block))
    names = [event.name for event in profile.events() if event.cpu_parent is None]
    assert names == ["torchdwt::transform"] * 2 * len(blocks)


@pytest.mark.parametrize("other", [torch.zeros(3, 16), torch.zeros(2, 16, dtype=torch.float64)])
def test_the_plan_of_another_stream_lets_no_wrong_block_in(other):
    analyzers = Analyzer("db2", 2), Analyzer("db2", 2)
    for analyzer, block in 3 * [*zip(analyzers, (torch.zeros(2, 16), other))]:
        analyzer.push(block)
    with pytest.raises(ValueError, match="but the stream has"):
        analyzers[0].push(other)
    with pytest.raises(RuntimeError, match="no derivatives"):
        analyzers[0].push(torch.zeros(2, 16, requires_grad=True))


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", [*NAMES, "dd97", "dd137"])
def test_every_wavelet_in_small_and_large_blocks(name, device):
    x = torch.randn(2, 6301, dtype=torch.float64, device=device)
    blocks = [*cut(x[:, :150]), x[:, 150:-100], *cut(x[:, -100:])]
    assert_streams_as_pywavelets(x, blocks, name, 3)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", ["haar", "db2", "db3", "bior4.4"])
@pytest.mark.parametrize("level", [1, 2, 5])
def test_every_short_length_however_it_is_cut(name, level):
    for n in range(1, 40):
        x = torch.randn(n, dtype=torch.float64)
        for blocks in ([x], x.split(1), cut(x, n)):
            assert_streams_as_pywavelets(x, blocks, name, level)


def test_a_custom_wavelet():
    wavelet = torchdwt.Wavelet.from_lifting([("predict", [0.3, -1], 2), ("update", [0.2], -1)])
    x = torch.randn(9001, dtype=torch.float64)
    assert_streams_as_pywavelets(x, cut(x), wavelet, 3)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", ["db3", "dmey"])
@pytest.mark.parametrize("channels", [(), (3, 2), (0,), (700,)])
@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [
        (torch.float32, 1e-5),
        (torch.complex64, 1e-5),
        (torch.complex128, 1e-9),
        (torch.float16, 2e-3),
        (torch.bfloat16, 2e-2),
        (torch.int16, 1e-5),
        (torch.bool, 1e-5),
    ],
)
def test_dtypes_and_channels(name, channels, dtype, tolerance, device):
    x = 5 * torch.randn(*channels, 51, dtype=dtype if dtype.is_complex else None, device=device)
    x = x.to(dtype).conj()
    coefficients, y = round_trip(cut(x), name, 2)
    expected = torchdwt.wavedec(x, name, "zero", 2)
    for ours, theirs in zip(
        [*coefficients, y], [*expected, torchdwt.waverec(expected, name, "zero")]
    ):
        assert (ours.dtype, ours.device) == (theirs.dtype, theirs.device)
        assert_close(ours, theirs, tolerance)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16])
def test_autocast_changes_nothing(dtype):
    x, analyzer, synthesizer = torch.randn(40).to(dtype), Analyzer("db2", 2), Synthesizer("db2", 2)
    with torch.autocast("cpu"):
        y = synthesizer.push(analyzer.push(x))
    assert y.dtype == dtype
    assert_close(y, x[:34], 5e-3)


@pytest.mark.parametrize(
    ("name", "level", "block"), [("haar", 3, None), ("db3", 4, None), ("db3", 2, 8)]
)
def test_results_come_as_early_as_the_stated_latency(name, level, block):
    analyzer, synthesizer = (end(name, level, block=block) for end in (Analyzer, Synthesizer))
    coarsest, returned, waiting, behind = 0, 0, [], []
    for pushed in range(1, 200):
        bands = analyzer.push(torch.ones(1))
        coarsest += len(bands[0])
        returned += len(synthesizer.push(bands))
        waiting.append(pushed - coarsest * 2**level)
        behind.append(pushed - returned)
    assert (min(waiting), max(waiting)) == (0, analyzer.latency)
    assert max(behind) == analyzer.latency + synthesizer.latency


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_state_is_bounded_and_can_be_pickled(dtype):
    ends = Analyzer("db3", 4), Synthesizer("db3", 4)
    for size in (100_000, *[256] * 100):
        ends[1].push(ends[0].push(torch.randn(2, size).to(dtype)))
        if size > 256:
            assert len(pickle.dumps(ends)) < 12_000
    assert len(pickle.dumps(ends)) < 12_000
    copies, x = pickle.loads(pickle.dumps(ends)), torch.randn(2, 64).to(dtype)
    assert torch.equal(
        *(synthesizer.push(analyzer.push(x)) for analyzer, synthesizer in (ends, copies))
    )


@pytest.mark.parametrize("block", [None, 8])
@pytest.mark.parametrize("dtype", [torch.float64, torch.float16])
def test_callers_may_reuse_every_buffer(block, dtype):
    x = torch.randn(2, 60).to(dtype)
    analyzer, synthesizer = (end("db2", 2, block=block) for end in (Analyzer, Synthesizer))
    buffer, outputs = torch.empty(5, 2, dtype=dtype), []  # interleaved, as a sound card's is
    for piece in x.split(5, -1):
        bands = analyzer.push(buffer.T.copy_(piece))
        y = synthesizer.push(bands)
        outputs.append(y.clone())
        for used in (buffer, y, *bands):
            used.fill_(torch.nan)
    outputs.append(synthesizer.push(analyzer.flush()))
    assert_close(torch.cat(outputs, -1)[:, :60], x, 1e-9 if dtype == torch.float64 else 5e-3)


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_a_bad_sample_stays_near_its_place(value):
    x = torch.ones(2, 400)
    x[0, 100] = value
    _, y = round_trip(x.split(32, -1), "db4", 2)
    assert not y[0, 100].isfinite()
    assert_close(torch.cat([y[0, :70], y[0, 130:], y[1]]), torch.ones(740), 1e-5)


def test_the_synthesizer_takes_bands_cut_anywhere():
    coefficients = torchdwt.wavedec(torch.randn(2, 101, dtype=torch.float64), "db3", "zero", 3)
    synthesizer = Synthesizer("db3", 3)
    pushes = zip(*(cut(band, seed) for seed, band in enumerate(coefficients)))
    y = torch.cat([*map(synthesizer.push, pushes), synthesizer.flush()], -1)
    assert_close(y, torchdwt.waverec(coefficients, "db3", "zero"))


@pytest.mark.parametrize("name", ["haar", "db2", "db3", "db10", "bior4.4", "dmey"])
@pytest.mark.parametrize(
    ("block", "level", "n"), [(16, 4, 70), (24, 2, 48), (2, 1, 5), (256, 3, 9000)]
)
def test_circular_blocks(name, block, level, n):
    x = torch.randn(2, n, dtype=torch.float64)
    coefficients, y = round_trip(cut(x), name, level, block=block)
    blocks = np.pad(x.numpy(), [(0, 0), (0, -n % block)]).reshape(2, -1, block)
    expected = pywt.wavedec(blocks, name, "periodization", level)
    assert_same_coefficients(coefficients, [band.reshape(2, -1) for band in expected])
    assert_close(y, pywt.waverec(expected, name, "periodization").reshape(2, -1))


@pytest.mark.parametrize("name", ["db2", "db3", "bior4.4"])
@pytest.mark.parametrize("count", [3, 100])
def test_truncated_blocks_are_exact_away_from_their_ends(name, count):
    x = torch.randn(count, 64, dtype=torch.float64)
    coefficients, y = round_trip(cut(x.flatten()), name, 1, block=64, edges="truncated")
    wide = pywt.dwt(np.pad(x.numpy(), [(0, 0), (16, 16)]), name, "periodization")
    assert_same_coefficients(coefficients, [band[:, 8:-8].flatten() for band in wide])
    cropped = [np.pad(band[:, 8:-8], [(0, 0), (8, 8)]) for band in wide]
    assert_close(y.view(-1, 64), pywt.idwt(*cropped, name, "periodization")[:, 16:-16])
    assert_close(y.view(-1, 64)[:, 8:-8], x[:, 8:-8])


def test_a_stream_with_no_samples_has_no_coefficients():
    for blocks, shape in ([], (0,)), ([torch.empty(2, 0)], (2, 0)):
        coefficients, y = round_trip(blocks, "db3", 2)
        assert [part.shape for part in (*coefficients, y)] == [shape] * 4


def test_a_refused_push_leaves_the_stream_usable():
    x = torch.randn(2, 50, dtype=torch.float64)
    analyzer, synthesizer, outputs = Analyzer("db3", 2), Synthesizer("db3", 2), []
    with pytest.raises(ValueError, match="a band has channels"):
        synthesizer.push([torch.ones(3, 1), torch.ones(3, 1), torch.ones(1)])
    refusals = [
        (x[:1], r"channels \(1,\), but the stream has \(2,\)"),
        (x.float(), "dtype torch.float32, but the stream has torch.float64"),
        (x.to("meta"), "device meta"),
        (x[0, 0], "got a scalar"),
        ("text", "must be a tensor"),
        (x.clone().requires_grad_(), "no derivatives"),
    ]
    for piece, (bad, message) in zip(x.split(7, -1), itertools.cycle(refusals)):
        bands = analyzer.push(piece.numpy())
        outputs.append(synthesizer.push(bands))
        with pytest.raises((ValueError, TypeError, RuntimeError), match=message):
            analyzer.push(bad)
        with pytest.raises((ValueError, TypeError, RuntimeError), match=message):
            synthesizer.push([bad] * 3 if "dtype" in message else [*bands[:2], bad])
    with pytest.raises(ValueError, match="3 bands for level 2; got 2"):
        synthesizer.push(bands[1:])
    with pytest.raises(TypeError, match="list of bands"):
        synthesizer.push(x)
    with pytest.raises(ValueError, match="incomplete.*analyzer's flush"):
        synthesizer.flush()
    outputs += [synthesizer.push(analyzer.flush()), synthesizer.flush()]
    assert_close(torch.cat(outputs, -1), x)
    for late in (lambda: analyzer.push(x), lambda: synthesizer.push(bands), analyzer.flush):
        with pytest.raises(RuntimeError, match="has ended this stream"):
            late()


def test_no_derivative_is_silently_lost():
    x = torch.randn(8, requires_grad=True)
    with torch.no_grad():
        assert_close(Analyzer("haar", 1).push(x)[0], torchdwt.dwt(x, "haar")[0], 1e-6)
    with pytest.raises(RuntimeError, match="no derivatives"):
        torch.func.jvp(Analyzer("haar", 1).push, (x.detach(),), (x.detach(),))


@pytest.mark.parametrize(
    ("level", "options", "message"),
    [
        (0, {}, "level must be from 1 to 32"),
        (10**9, {}, "level must be from 1 to 32"),
        (1.5, {}, "level must be an integer"),
        (3, {"block": 12}, r"multiple of 2\*\*level = 8"),
        (1, {"block": 0}, "positive multiple"),
        (1, {"block": 8, "edges": "zero"}, "'circular' or 'truncated'"),
        (1, {"edges": "truncated"}, "needs fixed blocks"),
    ],
)
def test_bad_arguments(level, options, message):
    for end in (Analyzer, Synthesizer):
        with pytest.raises((ValueError, TypeError), match=message):
            end("db2", level, **options)
