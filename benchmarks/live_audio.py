"""Live audio through an analyzer and a synthesizer: speed against real time, and memory."""

import argparse
import json
import random
import statistics
from collections.abc import Callable

import torch

from torchdwt.bench import script
from torchdwt.bench.environment import describe
from torchdwt.bench.footprint import release_freed_memory, status_bytes
from torchdwt.bench.stopwatch import race, time_call
from torchdwt.stream import Analyzer, Synthesizer

RATE, CHANNELS, BLOCK, WAVELET, LEVEL = 48_000, 2, 256, "db3", 4
CHECKPOINTS = 6


def round_trip(**options: object) -> Callable[[], object]:
    """A call that sends one more block through both ends."""
    analyzer, synthesizer = (end(WAVELET, LEVEL, **options) for end in (Analyzer, Synthesizer))
    block = torch.randn(CHANNELS, BLOCK)
    return lambda: synthesizer.push(analyzer.push(block))


def uneven_round_trip() -> Callable[[], object]:
    """The same with random sizes, whose mean is a block."""
    analyzer, synthesizer = Analyzer(WAVELET, LEVEL), Synthesizer(WAVELET, LEVEL)
    blocks = [torch.randn(CHANNELS, size) for size in range(1, 2 * BLOCK)]
    return lambda: synthesizer.push(analyzer.push(random.choice(blocks)))


def speed(seconds: float) -> dict[str, float]:
    contestants = {"running": round_trip(), "circular blocks": round_trip(block=BLOCK)}
    contestants["random sizes"] = uneven_round_trip()
    factors = {}
    for name, (median, low, high, *_) in race(contestants, seconds).items():
        factors[name] = BLOCK / RATE / median
        print(
            f"  {name:<16}{median * 1e6:6.0f} µs a block (quartiles {low * 1e6:.0f} to "
            f"{high * 1e6:.0f}), {factors[name]:.1f} times real time"
        )
    return factors


def endurance(minutes: float) -> list[dict[str, float]]:
    """Resident memory and speed at even intervals of one long stream."""
    push, rows = round_trip(), []
    blocks = max(round(minutes * 60 * RATE / BLOCK / CHECKPOINTS), 1)
    time_call(push, repeats=1000)
    release_freed_memory()
    before = status_bytes("VmRSS")
    for done in range(1, CHECKPOINTS + 1):
        factor = BLOCK / RATE / time_call(push, repeats=blocks)
        minute, growth = minutes * done / CHECKPOINTS, status_bytes("VmRSS") - before
        rows.append({"minute": minute, "growth_bytes": growth, "times_real_time": factor})
        print(
            f"  minute {minute:<9.3g}{growth / 1024:+6.0f} KiB resident, "
            f"{factor:.1f} times real time",
            flush=True,
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=float, default=60, help="of signal, to watch memory over")
    options = script.options(__doc__, threads=1, parser=parser)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    machine = describe()
    print("; ".join(f"{key} {value}" for key, value in machine.items()))
    print(f"\n{CHANNELS} channels at {RATE} Hz in blocks of {BLOCK}, {WAVELET}, {LEVEL} levels")
    factors = speed(options.seconds)
    print(f"\nOne running stream of {options.minutes:g} minutes")
    rows = endurance(options.minutes)
    overall = statistics.harmonic_mean(row["times_real_time"] for row in rows)
    print(f"  overall {overall:.1f} times real time")
    if options.out:
        record = {"machine": machine, "times_real_time": factors, "endurance": rows}
        (options.out / "stream.json").write_text(json.dumps(record, indent=1))


if __name__ == "__main__":
    main()
