"""Runs one seeded program on a package and on our stand-in, and compares all that comes out."""

import inspect
import warnings

import numpy as np
import torch


class Draw:
    """Random arguments. Two of one seed draw the same."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def chance(self, probability):
        return self.rng.random() < probability

    def shape(self, ndim, low=1, high=20):
        return tuple(self.between(low, high) for _ in range(ndim))

    def axes(self, ndim, count):
        return tuple(int(axis) - ndim * self.chance(0.5) for axis in self.rng.permutation(ndim))[
            :count
        ]

    def array(self, shape, dtypes="f8 f8 f4 f4 c8 c16 f2 i2 u1 i8 ? >f4"):
        """In any dtype and any layout."""
        dtype = np.dtype(self.one_of(*dtypes.split()))
        values = self.rng.normal(0, 4, shape)
        if dtype.kind == "c":
            values = values + 4j * self.rng.normal(size=shape)
        array = (abs(values) if dtype.kind == "u" else values).astype(dtype)
        array = self.one_of(array, array, np.asfortranarray(array), array[::-1])
        array.flags.writeable = array.ndim == 1 or self.chance(0.8)  # or PyWavelets may crash
        return array


def _copied(item):
    """Later calls may change a result: some of the packages' inverses edit their arguments."""
    if isinstance(item, dict):
        return {key: _copied(value) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map(_copied, item))
    return item.copy() if isinstance(item, np.ndarray) else item


def outcome(program, module, seed):
    """What the program yields, then the exception that ends it, and the kinds of its warnings."""
    results, error = [], None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for result in program(module, Draw(seed)):
                results.append(_copied(result))
        except Exception as raised:
            error = raised
    return results, error, {warning.category for warning in caught}


def _numbers(item):
    if isinstance(item, dict):
        item = list(item.values())
    if isinstance(item, list | tuple):
        return [array for one in item for array in _numbers(one)]
    if isinstance(item, torch.Tensor):
        item = item.numpy(force=True)
    return [item] if isinstance(item, np.ndarray) and item.size else []


def assert_same(ours, theirs, scale=None, precision=None):
    """Equal types, structures and dtypes, and values that differ by the rounding of the largest."""
    if scale is None:
        arrays = _numbers(theirs)
        scale = max([1.0, *(float(abs(array * 1.0).max()) for array in arrays)])
        sizes = [array.real.itemsize for array in arrays if array.dtype.kind in "fc"]
        precision = precision or {2: 2e-3, 4: 2e-5}.get(min(sizes, default=8), 1e-9)
    if isinstance(theirs, int | float | np.number):
        assert abs(ours - theirs) <= 1e-9 * abs(theirs) + 1e-10
        return
    assert type(ours).__name__ == type(theirs).__name__
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        ours, theirs = list(ours.values()), list(theirs.values())
    if isinstance(theirs, list | tuple):
        assert len(ours) == len(theirs)
        for pair in zip(ours, theirs):
            assert_same(*pair, scale, precision)
    elif isinstance(theirs, np.ndarray | torch.Tensor):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        for pair in zip(_numbers(ours), _numbers(theirs)):
            np.testing.assert_allclose(*pair, rtol=0, atol=precision * scale)
    else:
        assert ours == theirs


def parameters(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


def compare(program, ours, theirs, seeds):
    """Our exception may be a subclass of theirs. Most seeds must run to the end."""
    finished = 0
    for seed in seeds:
        expected, their_error, their_warnings = outcome(program, theirs, seed)
        results, error, our_warnings = outcome(program, ours, seed)
        try:
            assert isinstance(error, type(their_error)), f"{error!r} for {their_error!r}"
            assert_same(results, expected)
            assert error or our_warnings == their_warnings
        except AssertionError as difference:
            raise AssertionError(f"seed {seed}: {difference}") from error or difference
        finished += error is None
    assert finished > len(seeds) / 3
