"""A .npy file through `tiled.lwt`, against copying it through the same memory maps.

The largest is the first paper's size, 4 GiB, and needs 10 GiB of disk, which is given back.
"""

import argparse
import tempfile
import threading
from pathlib import Path

import numpy as np
from numpy.lib.format import open_memmap

from torchdwt import tiled
from torchdwt.bench import footprint, report, script, stopwatch
from torchdwt.tiled.budget import as_bytes
from torchdwt.tiled.disk import reserve_map

BLOCK_BYTES = 256 << 10  # some CPUs copy longer blocks backwards, which halves the copy's speed


def anonymous_peak(work) -> int:
    """The most that `work` adds to memory with no file behind it. Linux keeps no such maximum."""
    footprint.release_freed_memory()
    readings, done = [footprint.status_bytes("RssAnon")], threading.Event()

    def watch() -> None:
        while not done.wait(0.002):
            readings.append(footprint.status_bytes("RssAnon"))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return max(readings) - readings[0]


def blocks(array: np.ndarray) -> list[slice]:
    rows = max(BLOCK_BYTES // array[0].nbytes, 1)
    return [slice(start, start + rows) for start in range(0, len(array), rows)]


def create(path: Path, side: int) -> np.memmap:
    """With its space reserved, as `tiled` would do, so that the copy pays for that too."""
    array = open_memmap(path, "w+", np.float32, (side, side))
    reserve_map(array)
    return array


def write_noise(path: Path, side: int) -> None:
    array, generator = create(path, side), np.random.default_rng(0)
    for block in blocks(array):
        generator.random(dtype=np.float32, out=array[block])
    array.flush()


def copy(source: np.ndarray, out: np.ndarray) -> None:
    for block in blocks(source):
        out[block] = source[block]


def measure(side: int, options: argparse.Namespace) -> report.Result:
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        source_path, out_path = Path(folder, "source.npy"), Path(folder, "out.npy")

        def file_to_file(work):
            def call() -> None:
                source = open_memmap(source_path, "r")
                out = create(out_path, side)
                work(source, out)
                if options.flush:
                    out.flush()

            return call

        def tidy() -> None:
            out_path.unlink(missing_ok=True)

        def with_tiles(function):
            return file_to_file(lambda *a: function(*a, "dd137", 4, (0, 1), memory=options.memory))

        write_noise(source_path, side)
        calls = {
            "copy": file_to_file(copy),
            "torchdwt tiled.lwt": with_tiles(tiled.lwt),
            "torchdwt tiled.ilwt": with_tiles(tiled.ilwt),
        }
        measurements = stopwatch.race(calls, options.seconds, tidy=tidy)
        for name, call in calls.items():
            tidy()
            measurements[name] = measurements[name]._replace(peak_bytes=anonymous_peak(call))
    title = f"{side}x{side} float32 ({4 * side**2 / 2**30:.1f} GiB), dd137, 4 levels"
    return report.Result(title, side**2, measurements)


def summarise(results: list[report.Result], budget: int) -> None:
    print(f"\n{'':<20}{'GiB':>6}{'copies':>9}{'ns/byte':>9}{'anonymous memory / budget':>28}")
    for name in list(results[0].measurements):
        for result in results:
            one, size = result.measurements[name], 4 * result.elements
            print(
                f"{name:<20}{size / 2**30:>6.1f}{result.ratios()[name]:>9.2f}"
                f"{one.median / size * 1e9:>9.2f}{one.peak_bytes / budget:>28.2f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--sides", type=int, nargs="+", default=[10362, 18432, 32768])
    parser.add_argument("--memory", type=as_bytes, default="256MiB")
    parser.add_argument("--folder", type=Path, default=Path(), help="for the files; default: here")
    parser.add_argument("--flush", action="store_true", help="also time the writing to disk")
    options = script.options(__doc__, parser=parser)
    results = (measure(side, options) for side in options.sides)
    summarise(report.publish(results, options.out, "large"), options.memory)


if __name__ == "__main__":
    main()
