"""Places nets in the ring by the left-edge algorithm.

A *net* is a value in memory with its lifetime, and the *ring* is a circular buffer.

The ring turns, so a value's address falls by one each tick. Inputs enter at the top and outputs
leave at address 0, which fixes their places. Filters read before they write, so a net frees its
cell in the tick of its last read.
"""

from torchdwt.schedule.timing import Net


def _ends_fit(inputs: list[Net], outputs: list[Net], ring: int) -> bool:
    """Whether each input is gone by the time that an output needs its cell."""
    latency, block = outputs[0].last, len(inputs)
    partners = (outputs[(net.born + ring - 1 - latency) % block] for net in inputs)
    return all(a.last - a.born + b.last - b.born < ring for a, b in zip(inputs, partners))


def _attempt(
    inputs: list[Net], outputs: list[Net], others: list[Net], ring: int
) -> dict[Net, int] | None:
    block = len(inputs)
    taken = [0] * block  # for each tick, a bit for each address that is in use after the writes
    addresses = {}

    def put(net: Net, address: int, ticks: int) -> None:
        addresses[net] = address
        for age in range(ticks):
            taken[(net.born + age) % block] |= 1 << (address - age)

    for net in outputs:
        put(net, net.last - net.born, net.last - net.born + 1)
    for net in inputs:
        put(net, ring - 1, net.last - net.born)
    for net in others:
        life = net.last - net.born
        blocked = (1 << life) - 1  # from these addresses it would fall off the end
        for age in range(life):
            blocked |= taken[(net.born + age) % block] << age
        free = ~blocked & ((1 << ring) - 1)
        if not free:
            return None
        put(net, free.bit_length() - 1, life)
    return addresses


def place(inputs: list[Net], outputs: list[Net], others: list[Net]) -> tuple[int, dict[Net, int]]:
    """The size of the ring, and the address at which each net is written.

    Nets are taken in the order of their left edge, and each gets the highest address that is free.
    When one finds none, the ring grows.
    """
    block = len(inputs)
    others = sorted(others, key=lambda net: net.born % block)
    ring = max(sum(net.last - net.born for net in (*inputs, *outputs, *others)) // block, 1)
    while True:
        if not _ends_fit(inputs, outputs, ring):
            ring += 1
        elif addresses := _attempt(inputs, outputs, others, ring):
            return ring, addresses
        else:
            ring += 1 + ring // 64  # a large ring grows faster, to bound the attempts
