"""What a launch's counts imply on three GPUs: a bound on its time, and an estimate.

The bound is arithmetic on NVIDIA's published figures. The estimate is a model, whose constants
were chosen to agree with a cycle-level simulation (simulated.json). No GPU has confirmed either.
"""

import math
from typing import NamedTuple

from interpreter.machine_code import Launch

SCHEDULERS = 4  # of a processor; each issues a warp's instruction a cycle, from its own registers
SCHEDULER_REGISTERS = 16384
RESERVED_SHARED_BYTES = 1024  # for each block
USABLE_BANDWIDTH = 0.9
LATENCY = 600e-9  # of a load under load; assumed. An H100 then needs 1.8 MB in flight.
LINE_BYTES = 128

CYCLES_BETWEEN_ISSUES = 7  # of one warp, which waits for operands, barriers and its turn
LINE_OVERHEAD = 32  # bytes that memory could have moved while a block opens a line
OVERLAP = (
    4  # the norm that joins memory's time and the warps': 1 would add them, inf take the longer
)

# Each group shares 16 lanes, so its instructions take two cycles.
INTEGER_UNIT = {
    *("IADD3", "LEA", "LOP3", "SHF", "PRMT", "SGXT", "IABS", "IMNMX", "MOV", "SEL", "FSEL"),
    *("ISETP", "FSETP", "PLOP3", "P2R", "R2P"),
}
FLOAT_UNIT = {"FFMA", "FADD", "FMUL", "IMAD"}  # only on an A100; later GPUs have 32 lanes


class Gpu(NamedTuple):
    name: str
    processors: int
    hertz: float
    bandwidth: float  # bytes a second
    most_warps: int  # this and the next two are for one processor
    most_blocks: int
    shared_bytes: int
    narrow_units: tuple[set[str], ...]

    def resident_warps(self, launch: Launch) -> int:
        """How many warps of this launch one processor can hold."""
        warp_registers = 32 * 8 * math.ceil(launch.kernel.registers / 8)
        warps = min(SCHEDULERS * (SCHEDULER_REGISTERS // warp_registers), self.most_warps)
        by_memory = self.shared_bytes // (launch.shared_bytes + RESERVED_SHARED_BYTES)
        return min(warps // launch.block_warps, by_memory, self.most_blocks) * launch.block_warps

    def bytes_in_flight(self, launch: Launch) -> float:
        """What a warp loads before it waits, on average, times the resident warps that load."""
        counts, warps = launch.counts, launch.blocks * launch.block_warps
        resident_share = min(self.processors * self.resident_warps(launch) / warps, 1)
        each = counts.loaded.bytes / max(counts.round_trips, 1)
        return each * counts.loading_warps * resident_share

    def seconds_to_move(self, size: float) -> float:
        return size / (USABLE_BANDWIDTH * self.bandwidth)

    def least_seconds(self, launch: Launch) -> dict[str, float]:
        """The time that each resource needs. A launch takes at least the longest."""
        issued = launch.by_opcode()
        narrow = [2 * sum(issued[opcode] for opcode in unit) for unit in self.narrow_units]
        cycles = max(issued.total(), *narrow) / (SCHEDULERS * self.processors)
        loaded, stored = launch.counts.loaded.footprint, launch.counts.stored.footprint
        waves = min(loaded, launch.counts.loaded.bytes) / max(self.bytes_in_flight(launch), 1)
        return {
            "bandwidth": self.seconds_to_move(loaded + stored),
            "issue": max(cycles, launch.counts.longest_warp) / self.hertz,
            "latency": waves * LATENCY,
        }

    def waves(self, launch: Launch) -> float:
        """How many times the launch fills the device with blocks."""
        return launch.blocks * launch.block_warps / (self.processors * self.resident_warps(launch))

    def further_seconds(self, launch: Launch) -> dict[str, float]:
        """Two times that the bound does not see.

        Each 128-byte line that a block touches has an overhead, however little of it is used. And a
        wave, even an almost empty one, lasts as long as the longest warp of a block.
        """
        counts, waves = launch.counts, math.ceil(self.waves(launch))
        size = sum(t.footprint + LINE_OVERHEAD * t.lines for t in (counts.loaded, counts.stored))
        chain = (waves - 1) * counts.longest_warps / launch.blocks + counts.longest_warp
        return {
            "lines": self.seconds_to_move(size * LINE_BYTES / (LINE_BYTES + LINE_OVERHEAD)),
            "tail": waves * LATENCY + chain * CYCLES_BETWEEN_ISSUES / self.hertz,
        }

    def seconds(self, launch: Launch) -> float:
        """The estimate, for a launch that costs nothing to start and finds L2 cold."""
        terms = self.least_seconds(launch) | self.further_seconds(launch)
        memory = max(terms["bandwidth"], terms["latency"], terms["lines"])
        warps = max(terms["issue"], terms["tail"])
        return (memory**OVERLAP + warps**OVERLAP) ** (1 / OVERLAP)


A100 = Gpu("A100", 108, 1.41e9, 1555e9, 64, 32, 164 << 10, (INTEGER_UNIT, FLOAT_UNIT))
H100 = Gpu("H100", 132, 1.98e9, 3350e9, 64, 32, 228 << 10, (INTEGER_UNIT,))
RTX_4090 = Gpu("4090", 128, 2.52e9, 1008e9, 48, 24, 100 << 10, (INTEGER_UNIT,))
GPUS = A100, H100, RTX_4090
