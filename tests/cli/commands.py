"""Ways to run `forward` and `inverse` that the tests of all formats share."""

from pathlib import Path

import numpy as np

from torchdwt.cli import main


def there_and_back(source, result, *flags):
    before = Path(source).read_bytes()
    assert main(["forward", source, "y.npy", "--force", *flags]) == 0
    assert main(["inverse", "y.npy", result, "--force"]) == 0
    assert Path(source).read_bytes() == before


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def refusal(capsys, *arguments):
    """The one line that a command ends with, having changed no file."""
    before = files()
    assert main(list(arguments)) == 1
    assert files() == before
    (line,) = capsys.readouterr().err.splitlines()
    return line


def samples(source, *flags):
    """As `forward` reads them: a transform of no levels changes nothing."""
    there_and_back(source, "samples.npy", "--level", "0", *flags)
    return np.load("samples.npy")


def assert_same(actual, expected):
    """In values, shape and dtype, though not in byte order."""
    actual, expected = (
        x.astype(x.dtype.newbyteorder("=")) for x in map(np.asarray, (actual, expected))
    )
    np.testing.assert_array_equal(actual, expected, strict=True)


def noise(rng, shape, dtype, bits=None):
    """Integers fill their whole range."""
    dtype = np.dtype(dtype)
    if dtype.kind in "fc":
        return (rng.integers(-999, 999, shape) * (1 + 2j if dtype.kind == "c" else 1)).astype(dtype)
    span = 2 ** (1 if dtype.kind == "b" else bits or 8 * dtype.itemsize)
    low = -span // 2 if dtype.kind == "i" else 0
    return rng.integers(low, low + span, shape, dtype.type).astype(dtype)
