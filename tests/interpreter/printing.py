"""Puts a Cost into words: a row for the workload, and for tuning, each launch in depth."""

import itertools
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator

from interpreter.cost import Cost
from interpreter.gpus import GPUS, LINE_BYTES
from interpreter.machine_code import Launch

_ROW = "{:<29}{:>9}{:>13}{:>8}{:>8}{:>10}{:>6}{:>10}{:>7}{:>7}{:>6}{:>6}  {}"
HEAD = _ROW.format(
    *("workload", "launches", "instructions", "traffic", "sectors", "registers", "warps"),
    *("in flight", "bound", *(gpu.name for gpu in GPUS), ""),
)
LEGEND = """\
Nothing here ran on a GPU. These are counts from interpreting the kernels' sm_80 machine code, as
planned for an A100, and a model of time that rests on them.
  instructions  issued by warps, times 32, for each element of the signal
  traffic       bytes that warps read and wrote, in sizes of the signal
  sectors       the share that was used of each 32 bytes that a warp touched
  registers, resident warps on a processor, and bytes in flight: the worst of the launches that
                move more than a tenth of the signal
  bound         the least time, in copies of the signal. It is arithmetic on the counts and on data
                sheets, and assumes that caches serve all repeated accesses within a launch, and
                none between launches
  A100 ...      the model's estimate of the time in copies, with each GPU's own plan. It adds the
                tail of each launch and the cost of part-used lines, and takes launches as free"""


def _share(part: float, whole: float) -> str:
    return f"{part / whole:.0%}" if whole else "-"


def _listed(items: Iterable[str]) -> list[str]:
    return textwrap.wrap(", ".join(items), 96)


def row(name: str, costs: list[Cost], remarks: list[str]) -> str:
    """`costs` has one for each GPU. The counts are those of the first."""
    cost = costs[0]
    large = [launch for launch in cost.ours if cost.in_tensors(launch.moved_bytes) > 2 * 0.1]
    large = large or cost.ours
    sectors = sum(k.counts.loaded.sectors + k.counts.stored.sectors for k in cost.ours)
    return _ROW.format(
        name,
        cost.launches,
        f"{cost.instructions:.1f}",
        f"{cost.traffic:.2f}",
        _share(sum(launch.moved_bytes for launch in cost.ours), 32 * sectors),
        max(launch.kernel.registers for launch in large),
        min(map(cost.gpu.resident_warps, large)),
        f"{min(map(cost.gpu.bytes_in_flight, large)) / 1e6:.1f} MB",
        f"{cost.least_copies:.2f}",
        *(f"{each.copies:.2f}" for each in costs),
        ", ".join(remarks),
    ).rstrip()


def _facts(launch: Launch, cost: Cost) -> Iterator[str]:
    counts, gpu = launch.counts, cost.gpu
    yield (
        f"{launch.blocks} blocks of {launch.threads}, {launch.kernel.registers} registers, "
        f"{launch.shared_bytes} shared bytes, {gpu.resident_warps(launch)} resident warps, "
        f"{gpu.bytes_in_flight(launch) / 1e6:.2f} MB in flight, {gpu.waves(launch):.2f} waves"
    )
    yield (
        f"reads {cost.in_tensors(counts.loaded.bytes):.2f} "
        f"({_share(counts.loaded.bytes, 32 * counts.loaded.sectors)} of sectors, "
        f"{_share(counts.loaded.bytes, LINE_BYTES * counts.loaded.lines)} of lines), "
        f"writes {cost.in_tensors(counts.stored.bytes):.2f} "
        f"({_share(counts.stored.bytes, 32 * counts.stored.sectors)}, "
        f"{_share(counts.stored.bytes, LINE_BYTES * counts.stored.lines)}), "
        f"local memory {cost.in_tensors(counts.local_bytes):.2f}, bank conflicts "
        f"{_share(counts.shared_cycles - counts.shared_requests, counts.shared_requests)}"
    )
    terms = gpu.least_seconds(launch) | gpu.further_seconds(launch)
    yield (
        f"{counts.round_trips / max(counts.loading_warps, 1):.1f} waits a warp, "
        f"longest warp {counts.longest_warp} instructions; "
        f"{cost.in_copies(gpu.seconds(launch)):.2f} copies, from "
        + ", ".join(f"{name} {cost.in_copies(seconds):.2f}" for name, seconds in terms.items())
    )
    shares = ((name, cost.per_element(times)) for name, times in launch.by_opcode().most_common())
    yield f"{cost.per_element(sum(launch.issued)):.1f} instructions an element:"
    yield from _listed(f"{name}={share:.1f}" for name, share in shares if share >= 0.05)


def _hottest(launch: Launch, cost: Cost, share: float) -> Iterator[str]:
    """The stretches of code that issue `share` of the launch's instructions, in their order."""
    places = range(len(launch.issued))
    stretches = [list(run) for _, run in itertools.groupby(places, launch.issued.__getitem__)]

    def weight(stretch: list[int]) -> int:
        return launch.issued[stretch[0]] * len(stretch)

    chosen, left = [], share * sum(launch.issued)
    for stretch in sorted(stretches, key=weight, reverse=True):
        if left > 0:
            chosen.append(stretch)
            left -= weight(stretch)
    warps = launch.blocks * launch.block_warps
    for stretch in sorted(chosen):
        yield (
            f"-- {cost.per_element(weight(stretch)):.2f} an element: {len(stretch)} instructions, "
            f"{launch.issued[stretch[0]] / warps:.2f} times a warp"
        )
        yield from (f"   {16 * at:05x}  {launch.kernel.text[at]}" for at in stretch)


def launches(cost: Cost, sass_share: float) -> Iterator[str]:
    for launch in cost.ours:
        yield f"  {launch.kernel.name}"
        for line in (*_facts(launch, cost), *_hottest(launch, cost, sass_share)):
            yield f"    {line}"
    if cost.torchs:
        times = Counter(kernel.name for kernel in cost.torchs).most_common()
        yield f"  {len(cost.torchs)} of torch's own, with a traffic of {cost.torch_traffic:.2f}"
        yield from (f"    {line}" for line in _listed(f"{name}={n}" for name, n in times))
