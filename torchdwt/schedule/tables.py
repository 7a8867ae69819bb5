"""From a wavelet to its tables: the filter, then the timetable, then the addresses."""

from typing import Any

from torchdwt.arguments import as_int
from torchdwt.schedule.machine import Schedule, Step, Table
from torchdwt.schedule.placement import place
from torchdwt.schedule.timing import Net, Reach, Timetable
from torchdwt.wavelets import Wavelet, WaveletLike, resolve
from torchdwt.wavelets import program as code
from torchdwt.wavelets.steps import Scheme

MAX_BLOCK = 1024


def checked_sizes(block: Any, level: Any) -> tuple[int, int]:
    block = as_int(block, "block")
    if not 2 <= block <= MAX_BLOCK or block & (block - 1):
        raise ValueError(f"block must be a power of two from 2 to {MAX_BLOCK}, got {block}")
    most = block.bit_length() - 1
    level = most if level is None else as_int(level, "level")
    if not 1 <= level <= most:
        raise ValueError(f"level must be from 1 to {most} for a block of {block}, got {level}")
    return block, level


def _filter(scheme: Scheme) -> tuple[list[Step], Reach]:
    """The scheme's causal form, with its outputs paired whichever way needs fewer delays."""
    # `lower` adds delays until a program can work in place. One that reads far ahead needs none.
    ahead = 4 * code.MAX_INSTRUCTIONS
    programs = [code.lower(scheme.shifted(ahead, parity)) for parity in (0, 1)]
    parity = int(programs[1].delays < programs[0].delays)
    phase, delays, instructions = programs[parity]
    steps: list[Step] = []
    for delay, op, a, b in instructions:
        if delay != code.NO_DELAY:
            steps.append(["delay", delay - code.DELAY_EVEN])
        if op in (code.LIFT_EVEN, code.LIFT_ODD):
            steps.append(["lift", op - code.LIFT_EVEN, a])
        elif op != code.NO_OP:
            forms = {code.SWAP: ["swap"], code.RUNG: ["rung", a], code.SCALE: ["scale", a, b]}
            steps.append(forms[op])
    return steps, Reach(phase - ahead, -parity, delays)


def _tables(timetable: Timetable, ring: int, addresses: dict[Net, int]) -> list[Table]:
    ports = 2 + timetable.reach.delays
    tables = [
        [[[idle] * ports for _ in range(timetable.filters)] for _ in range(timetable.block)]
        for idle in (ring, ring + 1)
    ]
    for tick, unit, *sides in timetable.passes:
        for table, nets in zip(tables, sides):
            for port, net in enumerate(nets):
                if net:
                    table[tick % timetable.block][unit][port] = addresses[net] + net.born - tick
    return tables


def generate(
    wavelet: WaveletLike, block: int, level: int | None = None, *, synthesis: bool = False
) -> Schedule:
    """The tables that turn each `block` samples into their `lwt`, or with `synthesis`, back.

    Args:
        wavelet: any that has steps, which is all of `wavelist()` but `dmey`.
        block: a power of two, from 2 to 1024.
        level: from 1 to `log2(block)`, which is the default.

    >>> schedule = generate("db3", block=16, level=4)
    >>> schedule.filters, len(schedule.inputs), len(schedule.inputs[0][0])
    (2, 16, 4)
    """
    block, level = checked_sizes(block, level)
    definition = resolve(Wavelet(wavelet))
    scheme = definition.stage(synthesis, adjoint=False)
    if not isinstance(scheme, Scheme):
        raise ValueError(
            f"wavelet {definition.name!r} has no accurate factorisation into steps, "
            "so it has no schedule"
        )
    steps, reach = _filter(scheme)
    timetable = Timetable(block, level, reach)
    inputs = [Net(tick, tick, tick) for tick in range(block)]
    outputs = (timetable.synthesize if synthesis else timetable.analyze)(inputs, level)
    latency = max(net.born - position for position, net in enumerate(outputs))
    for position, net in enumerate(outputs):
        net.last = latency + position
    final = set(outputs)
    others = [net for one in timetable.passes for net in one.writes if net and net not in final]
    ring, addresses = place(inputs, outputs, others)
    tables = _tables(timetable, ring, addresses)
    return Schedule(block, level, timetable.filters, ring + 2, latency, steps, *tables)
