"""The tables, and the interpreter that defines what they mean."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

Step = Sequence[Any]  # a name and its operands
Table = list[list[list[int]]]  # addresses by tick, filter and port


def _filter(steps: Sequence[Step], ports: list[float]) -> list[float]:
    """One pass through a filter. Its ports are the pair, then one for each delay."""
    pair, delayed, saved = ports[:2], iter(ports[2:]), []
    for name, *operands in steps:
        if name == "delay":
            saved.append(pair[operands[0]])
            pair[operands[0]] = next(delayed)
        elif name == "swap":
            pair.reverse()
        elif name == "rung":
            pair = [pair[0] + operands[0] * pair[1], pair[1] - operands[0] * pair[0]]
        elif name == "lift":
            pair[operands[0]] += operands[1] * pair[1 - operands[0]]
        else:
            pair = [operands[0] * pair[0], operands[1] * pair[1]]
    return pair + saved


class Schedule(NamedTuple):
    """All that a DSP needs for one direction. `Schedule(**fields)` reads one back from JSON.

    `inputs` and `outputs` have the shape `(block, filters, ports)`.

    >>> from torchdwt.schedule import generate
    >>> schedule = generate("db2", block=8)
    >>> Schedule(**schedule._asdict()) == schedule
    True
    """

    block: int
    level: int
    filters: int  # that run side by side
    memory: int  # in cells: the ring, then one that holds zero and one for unwanted results
    latency: int  # in ticks, from a block's first input to its first output
    steps: list[Step]  # what each filter does
    inputs: Table  # where the filters read
    outputs: Table  # where they write

    def run(self, samples: Iterable[float]) -> Iterator[float]:
        """Yields one value for each that it takes. The first `latency` of them mean nothing.

        >>> from torchdwt.schedule import generate
        >>> schedule = generate("haar", block=2, level=1)
        >>> [round(value, 3) for value in schedule.run([3, 1, 0])][schedule.latency :]
        [2.828, 1.414]
        """
        ring, cells = self.memory - 2, [0.0] * self.memory

        def cell(address: int, tick: int) -> int:
            return (address + tick) % ring if address < ring else address

        for tick, sample in enumerate(samples):
            cells[cell(ring - 1, tick)] = float(sample)
            results = [
                _filter(self.steps, [cells[cell(address, tick)] for address in ports])
                for ports in self.inputs[tick % self.block]
            ]
            for ports, values in zip(self.outputs[tick % self.block], results):
                for address, value in zip(ports, values):
                    cells[cell(address, tick)] = value
            yield cells[cell(0, tick)]
