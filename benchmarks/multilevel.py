"""Three levels of wavedec2 and waverec2 with db4 in mode symmetric, allocation included."""

from torchdwt.bench import report, script
from torchdwt.bench.transforms import Workload, compare

RIVALS = ("PyWavelets", "ptwt", "pytorch_wavelets", "torchwavelets")


def main() -> None:
    options = script.options(__doc__)
    workloads = [
        Workload(shape, "db4", 3, mode="symmetric", inverse=inverse)
        for shape in ((8, 3, 512, 512), (4096, 4096))
        for inverse in (False, True)
    ]
    results = (compare(work, options.seconds, RIVALS) for work in workloads)
    report.print_leads(report.publish(results, options.out, "multilevel"), "torchdwt")


if __name__ == "__main__":
    main()
