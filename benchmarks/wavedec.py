"""Three levels of wavedec, wavedec2 and their inverses in mode symmetric, allocation included."""

from torchdwt.bench import report, script
from torchdwt.bench.comparison import Workload, compare

RIVALS = ("PyWavelets", "ptwt", "pytorch_wavelets", "torchwavelets")
CASES = (
    ((8, 3, 512, 512), 2, "db4", RIVALS),
    ((4096, 4096), 2, "db4", RIVALS),
    ((64, 262144), 1, "db4", RIVALS),
    ((8, 3, 512, 512), 2, "dmey", ("PyWavelets",)),
)


def main() -> None:
    options = script.options(__doc__, threads=1)
    results = (
        compare(Workload(shape, wavelet, 3, rank, "symmetric", inverse), options.seconds, rivals)
        for shape, rank, wavelet, rivals in CASES
        for inverse in (False, True)
    )
    report.print_leads(report.publish(results, options.out, "wavedec"), "torchdwt")


if __name__ == "__main__":
    main()
