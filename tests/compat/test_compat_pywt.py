"""compat.pywt against PyWavelets: each program below makes the same random calls on both."""

import copy
import pickle
import sys

import numpy as np
import pytest
import pywt
from differential import assert_same, compare, parameters

import torchdwt
from torchdwt.compat import pywt as ours

NAMES = ("haar", "db2", "db3", "sym4", "coif1", "bior1.1", "bior2.2", "bior3.3", "rbio1.3")
CONTINUOUS = ("morl", "mexh", "gaus1", "gaus4", "cgau1", "cgau6", "cmor", "cmor1.5-1.1")
CONTINUOUS += ("shan1.2-0.7", "fbsp3-1.1-2")


def wavelet(module, draw):
    if draw.chance(0.02):
        return draw.one_of("db99", "morl", "cdf97")
    if draw.chance(0.15):
        return module.Wavelet("any", draw.rng.normal(0, 0.5, (4, draw.between(2, 7))))
    name = draw.one_of(*NAMES)
    return module.Wavelet(name) if draw.chance(0.3) else name


def mode(module, draw):
    if draw.chance(0.1):
        return draw.one_of("per", "sp1", "edge", 9, module.Modes.smooth, module.Modes.periodization)
    return draw.one_of(*module.Modes.modes)


def per_axis(read, module, draw, count):
    if count > 1 and draw.chance(0.3):
        return tuple(read(module, draw) for _ in range(count))
    return read(module, draw)


def setting(module, draw, sizes=range(1, 21)):
    """The suffix of a transform, its data, its wavelet, its axes as a keyword, and their count."""
    suffix = draw.one_of("", "2", "n")
    count = {"": 1, "2": 2, "n": draw.between(1, 3)}[suffix]
    ndim = count + draw.between(0, 1)
    data = draw.array([draw.one_of(*sizes) for _ in range(ndim)])
    axes = draw.axes(ndim, count)
    where = {"axes": axes} if suffix else {"axis": axes[0]}
    return suffix, data, per_axis(wavelet, module, draw, count), where, count


def one_level(module, draw):
    suffix, data, w, where, count = setting(module, draw)
    m = per_axis(mode, module, draw, count)
    coeffs = getattr(module, "dwt" + suffix)(data, w, m, **where)
    yield coeffs

    def edited(band):
        # On Windows, PyWavelets has another rule for a mixture of float32 and complex64.
        real = np.float64 if sys.platform == "win32" and band.dtype.kind == "c" else np.float32
        return draw.one_of(band, band, None, band.real.astype(real), band.real.tolist())

    if suffix == "n":
        band = edited(coeffs["d" * count])
        yield (
            np.array([] if band is None else band),
            module.idwtn(coeffs | {"d" * count: band}, w, m, **where),
        )
    else:
        band = edited(coeffs[0])
        bands = [(band, coeffs[1])] if suffix else [band, coeffs[1]]
        yield np.array([] if band is None else band)
        yield getattr(module, "idwt" + suffix)(*bands, w, m, **where)


def multilevel(module, draw):
    suffix, data, w, where, count = setting(module, draw, range(2, 24))
    level = draw.one_of(None, 0, 1, 2, 2, 3, -1)
    m = per_axis(mode, module, draw, count) if level else "smooth"  # level 0 reads no mode there
    coeffs = getattr(module, "wavedec" + suffix)(data, w, m, level, **where)
    yield coeffs
    yield getattr(module, "waverec" + suffix)(coeffs, w, m, **where)


def layouts(module, draw):
    suffix, data, _, where, _ = setting(module, draw, range(2, 24))
    w, m, level = wavelet(module, draw), draw.one_of(*module.Modes.modes), draw.between(0, 2)
    coeffs = getattr(module, "wavedec" + suffix)(data, w, m, level, **where)
    axes = where.get("axes") or (where["axis"],)
    shapes = module.wavedecn_shapes(data.shape, w, m, level, axes)
    yield shapes, module.wavedecn_size(shapes), module.dwtn_max_level(data.shape, w, axes)
    if (suffix or data.ndim == 1) and data.dtype.isnative:
        array, slices = module.coeffs_to_array(coeffs, draw.one_of(0, 1, None), axes)
        yield array, slices, module.array_to_coeffs(array, slices, "wavedec" + suffix)
        raveled = module.ravel_coeffs(coeffs, axes)
        yield raveled, module.unravel_coeffs(*raveled, draw.one_of("swt", "wavedec") + suffix)


def stationary(module, draw):
    suffix, data, w, where, _ = setting(module, draw, (4, 8, 8, 12, 16, 16, 7))
    level, start = draw.one_of(1, 1, 2, 2, 0, 1 if suffix else None), draw.one_of(0, 0, 0, 1)
    options = where | {"norm": draw.chance(0.4)}
    coeffs = getattr(module, "swt" + suffix)(
        data, w, level, start, trim_approx=draw.chance(0.5), **options
    )
    yield coeffs
    if level != 0:
        yield getattr(module, "iswt" + suffix)(coeffs, w, **options)
    yield module.swt_max_level(draw.between(0, 40))


def multiresolution(module, draw):
    suffix, data, w, where, _ = setting(module, draw, (4, 8, 8, 12, 12, 7))
    transform, m = draw.one_of(("swt", "periodization"), ("dwt", mode(module, draw)))
    options = where | {"transform": transform + suffix, "mode": m}
    components = getattr(module, "mra" + suffix)(data, w, draw.between(1, 2), **options)
    yield components
    yield getattr(module, "imra" + suffix)(components)


def partial(module, draw):
    data, w = draw.array(draw.shape(1, 2)), wavelet(module, draw)
    part, level = draw.one_of(*"adadadx"), draw.one_of(0, 1, 1, 2, 2, 3)
    yield module.upcoef(part, data, w, level, draw.one_of(0, 5, 8, 1000))
    yield module.downcoef(part, data, w, draw.one_of("zero", "smooth", "periodization"), level)
    yield module.dwt_max_level(len(data), w), module.dwt_coeff_len(len(data), 6, mode(module, draw))


def padding(module, draw):
    data = draw.array(draw.shape(draw.between(1, 2), 2, 6), "f8 f4 c16 i8")
    widths = draw.one_of(3, (0, 9), [(1, 2)] * data.ndim, 2.0, -1)
    yield module.pad(data, widths, draw.one_of(*module.Modes.modes, "edge"))


def thresholds(module, draw):
    data = draw.array(draw.shape(2), "f8 f4 c8 c16 f2 i2 i8")
    value = draw.one_of(
        2, 1.5, np.float32(2.5), np.float64(0.75), 0.5 + draw.rng.random(data.shape)
    )
    kind = draw.one_of(*["soft", "hard", "garrote"] * 2, "greater", "less", "firm")
    yield data  # whose precision is all that PyWavelets keeps
    with np.errstate(divide="ignore", over="ignore"):  # in values that PyWavelets then discards
        yield module.threshold(data, value, kind, draw.one_of(0, 0, 7, 0.5))
        # PyWavelets enlarges the entries above value_high if they all lie in the first row.
        yield module.threshold_firm(
            np.vstack([data, data]),
            draw.one_of(0.25, 1, np.float64(2), 2.5, -1),
            draw.one_of(3, 4, 5.5, 0.5),
        )


def separable(module, draw):
    ndim = draw.between(1, 3)
    data, axes = draw.array(draw.shape(ndim, 4)), draw.axes(ndim, draw.between(1, ndim))
    w, m = (per_axis(read, module, draw, len(axes)) for read in (wavelet, mode))
    levels = draw.one_of(1, 2, draw.shape(len(axes), 1, 2))
    result = module.fswavedecn(data, w, m, levels, axes)
    names = "coeff_slices ndim ndim_transform axes levels wavelet_names modes"
    yield [getattr(result, name) for name in names.split()], result.detail_keys()
    yield result.coeffs, result.approx
    key = draw.one_of(*result.detail_keys(), (9,) * len(axes))
    result[key] = np.ones(result[key].shape)
    yield module.fswaverecn(result)


def continuous(module, draw):
    w = draw.one_of(*CONTINUOUS)
    if draw.chance(0.4):
        w = module.ContinuousWavelet(w)
        w.lower_bound = draw.one_of(w.lower_bound, -3.3)
        yield w.wavefun(length=draw.between(2, 50))
    data = draw.array(draw.shape(draw.between(1, 3)))
    scales = draw.one_of(3, [1, 2.5], np.geomspace(0.5, 300, 4), np.arange(1, 4), 0.001, -1)
    options = {"axis": draw.axes(data.ndim, 1)[0], "precision": draw.one_of(8, 10, 12)}
    yield module.cwt(data, scales, w, 0.1, draw.one_of("conv", "fft"), **options)


def short_lines(module, draw):
    """These skip torch, unless something about them is unusual."""
    data = draw.array((draw.one_of(1, 7, 32, 96, 250, 256),))
    w, m, axis = wavelet(module, draw), mode(module, draw), draw.one_of(-1, 0)
    for _ in range(2):  # the second time from the cache
        yield module.dwt(data, w, m, axis)
        yield module.wavedec(data, w, m, draw.one_of(None, 1, 2, 3), axis)
    yield module.swt(data, w, draw.one_of(None, 1, 3), 0, axis, draw.chance(0.5))


def long_and_gapped(module, draw):
    """Short signals are convolved and long ones are not, unless they have a NaN."""
    data = draw.array((draw.between(1, 2), draw.one_of(30, 2000, 20000)), "f8 f4 c16").copy()
    scales, w = draw.one_of([4], [1.5, 9]), draw.one_of("morl", "mexh", "cmor1.5-1.0")
    yield module.cwt(data, scales, w)
    data[0, draw.one_of(0, 17, -2)] = np.nan
    y, _ = module.cwt(data, scales, w)
    yield np.isnan(y), np.nan_to_num(y)


def frequencies(module, draw):
    w, precision = draw.one_of(*NAMES, *CONTINUOUS), draw.between(6, 9)
    yield module.integrate_wavelet(w, precision), module.central_frequency(w, precision)
    yield module.scale2frequency(w, np.arange(1, 4)), module.frequency2scale(w, 0.1)
    taps = draw.rng.random(draw.one_of(2, 4, 6, 5))
    yield module.qmf(taps), module.orthogonal_filter_bank(taps)


def described(nodes):
    if isinstance(nodes, list | tuple):
        return [described(node) for node in nodes]
    return nodes and (
        (type(nodes).__name__, nodes.path_tuple, nodes.node_name, nodes.level, nodes.maxlevel),
        (nodes.is_empty, nodes.has_any_subnode, nodes.data),
    )


def packets(module, draw):
    suffix = draw.one_of("", "2D", "ND")
    # PyWavelets' N-D tree crashes when it has to crop its reconstruction.
    sizes = (8, 16) if suffix == "ND" else range(8, 20)
    data = draw.array([draw.one_of(*sizes) for _ in range(2)], "f8 f4 c16 i2")
    w = draw.one_of("haar", "db2", "bior2.2")
    m = draw.one_of("symmetric", "zero", "smooth", "periodization")
    m = "periodization" if suffix == "ND" and w != "haar" else m
    axes = draw.axes(2, 2)
    tree = getattr(module, "WaveletPacket" + suffix)(
        data, w, m, draw.one_of(None, 2, 3), axes if suffix else axes[0]
    )
    for _ in range(8):
        depth = draw.between(1, max(tree.maxlevel, 1) + draw.chance(0.03))
        path = "".join(draw.one_of(*tree.PARTS) for _ in range(depth))
        order = {} if suffix == "ND" else {"order": draw.one_of("natural", "freq")}
        match draw.between(0, 7):
            case 0:
                yield described(tree[path])
            case 1:
                tree[path] = 2 * tree[path].data
            case 2:
                del tree[path]
            case 3:
                yield described(tree.get_level(depth, decompose=draw.chance(0.5), **order))
            case 4:
                yield described(tree.get_leaf_nodes(draw.chance(0.3)))
            case 5:
                yield tree.reconstruct(draw.chance(0.5)), tree[path[: tree.PART_LEN]].reconstruct()
            case 6:
                seen = []
                walk = draw.one_of(tree.walk, tree.walk_depth)
                walk(lambda node, into: into.append(node) or node.level < 2, (seen,), None, False)
                yield described(seen)
            case 7:
                yield described(list(tree.decompose()))


def packets_from_leaves(module, draw):
    suffix, ndim = draw.one_of(("", 1), ("2D", 2))
    tree = getattr(module, "WaveletPacket" + suffix)(None, "db2", "zero", draw.one_of(None, 2))
    for _ in range(3):
        tree[draw.one_of(*tree.PARTS) + draw.one_of(*tree.PARTS)] = draw.array((5,) * ndim, "f8 i2")
    yield described(tree.get_leaf_nodes()), described([tree.a, tree.d])
    yield tree.reconstruct(draw.chance(0.5)), described(tree)


PROGRAMS = [
    *(one_level, multilevel, layouts, stationary, multiresolution, partial, padding, thresholds),
    *(
        separable,
        continuous,
        long_and_gapped,
        short_lines,
        frequencies,
        packets,
        packets_from_leaves,
    ),
]


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize(
    "seeds",
    [range(60), pytest.param(range(60, 400), marks=pytest.mark.thorough)],
    ids=["few", "many"],
)
def test_the_same_calls_give_the_same(program, seeds):
    compare(program, ours, pywt, seeds)


def test_every_public_name_has_its_signature():
    assert set(pywt.__all__) == set(ours.__all__)

    for name in set(ours.__all__) - {"Modes", "Wavelet", "ContinuousWavelet", "data"}:
        assert parameters(getattr(ours, name)) == parameters(getattr(pywt, name)), name


def test_lists_of_names():
    assert (ours.families(), ours.families(False)) == (pywt.families(), pywt.families(False))
    for family in (None, *pywt.families()):
        for kind in ("all", "discrete", "continuous"):
            assert ours.wavelist(family, kind) == pywt.wavelist(family, kind)
    assert ours.Modes.modes == pywt.Modes.modes
    for name in pywt.Modes.modes:
        assert getattr(ours.Modes, name) == getattr(pywt.Modes, name)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", pywt.wavelist())
def test_every_wavelet_has_every_attribute(name):
    theirs, mine = pywt.DiscreteContinuousWavelet(name), ours.DiscreteContinuousWavelet(name)
    for attribute in dir(theirs):
        if not attribute.startswith(("_", "get_", "wavefun")):
            assert_same(getattr(mine, attribute), getattr(theirs, attribute))
    assert_same(mine.wavefun(3), theirs.wavefun(3))
    assert str(mine) == str(theirs)


def test_a_wavelet_is_copied_and_pickled_and_serves_the_main_api():
    x = np.arange(9.0)
    for w in (ours.Wavelet("db2"), ours.Wavelet("any", np.arange(16.0).reshape(4, 4))):
        expected = pywt.dwt(x, pywt.Wavelet("", w.filter_bank))
        for twin in (copy.deepcopy(w), pickle.loads(pickle.dumps(w))):
            assert_same(ours.dwt(x, twin), expected)
        assert_same(tuple(band.numpy() for band in torchdwt.dwt(x, w)), expected)


@pytest.mark.parametrize("bank", [np.eye(4, 6), np.diag([1, 0, 1, 0]), np.sin(np.eye(4, 200) + 1)])
def test_any_filter_bank_is_taken_as_it_is(bank):
    x = np.cos(np.arange(300.0))
    mine, theirs = ours.Wavelet("", bank), pywt.Wavelet("", bank)
    assert_same(ours.dwt(x, mine), pywt.dwt(x, theirs))
    assert_same(ours.idwt(x, x, mine), pywt.idwt(x, x, theirs))


@pytest.mark.parametrize("writeable", [True, False])
def test_arrays_are_not_copied(writeable):
    x = np.ones((8, 12), np.float32)
    x.flags.writeable = writeable
    for view in (x, x.T, x[:, ::2]):
        assert np.shares_memory(ours.conversion.tensor(view).numpy(), x)
    vector, *layout = ours.ravel_coeffs(ours.wavedec2(x, "haar"))
    assert np.shares_memory(ours.unravel_coeffs(vector, *layout)[1]["dd"], vector)


def test_bands_are_dense_and_may_be_written():
    approximation, *levels = ours.wavedec2(np.ones((3, 20, 30)), "db2", level=2)
    for band in (approximation, *levels[0], *levels[1]):
        assert band.flags.c_contiguous
        assert band.flags.writeable


def test_one_level_may_take_an_axis_twice():
    x = np.sin(np.arange(60.0)).reshape(5, 12)
    coeffs = pywt.dwt2(x, "db2", axes=(1, 1))
    assert_same(ours.dwt2(x, "db2", axes=(1, 1)), coeffs)
    assert_same(ours.idwt2(coeffs, "db2", axes=(1, 1)), pywt.idwt2(coeffs, "db2", axes=(1, 1)))
    with pytest.raises(ValueError, match="each axis once"):
        ours.wavedec2(x, "db2", axes=(1, 1))


@pytest.mark.parametrize("shape", [(11,), (8, 8), (9, 12), (5, 6, 7)])
def test_haars_details_of_flat_data_are_exactly_zero(shape):
    x = np.full(shape, 77 / 255)
    _, *levels = ours.wavedecn(x, ours.Wavelet("db1"), level=2)
    bands = [band for level in levels for band in level.values()]
    bands += [ours.dwt(x, "haar")[1], ours.dwtn(x, "haar")["d" * x.ndim]]
    assert not any(band.any() for band in bands)


def test_what_pywavelets_gets_wrong():
    assert ours.threshold([0.0, 1.0], 0).tolist() == [0, 1]
    assert ours.threshold_firm([0.0, 2.0, 3.0], 2, 2).tolist() == [0, 0, 3]
    assert ours.threshold_firm([9.0, 0.0], 1, 2).tolist() == [9, 0]
    x = np.arange(35.0).reshape(5, 7)
    tree = ours.WaveletPacketND(x, "haar")
    tree.get_level(2)
    assert_same(tree.reconstruct(), x)


@pytest.mark.parametrize("mode", ["hard", "greater", "less"])
def test_a_threshold_may_substitute_an_array(mode):
    arguments = np.arange(8.0).reshape(2, 4), 2, mode, [-1, -2, -3, -4]
    assert_same(ours.threshold(*arguments), pywt.threshold(*arguments))


@pytest.mark.parametrize("method", ["conv", "fft"])
def test_a_nan_spreads_only_as_far_as_the_wavelet(method):
    x = np.ones(2000)
    x[1000] = np.nan
    assert np.isnan(ours.cwt(x, 4, "morl", method=method)[0]).sum() == 66


def test_cwt_follows_a_wavelet_that_is_changed_between_calls():
    x, results = np.sin(np.arange(99.0)), []
    for module in (ours, pywt):
        w = module.ContinuousWavelet("cmor1.5-1.0")
        results.append([module.cwt(x, 4, w)])
        for name, value in [
            ("center_frequency", 2),
            ("upper_bound", 3),
            ("bandwidth_frequency", 4),
        ]:
            setattr(w, name, value)
            results[-1].append(module.cwt(x, 4, w))
    assert_same(*results)
