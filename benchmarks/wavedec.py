"""Three levels of wavedec2 and waverec2 in mode symmetric, allocation included."""

from torchdwt.bench import report, script
from torchdwt.bench.comparison import Workload, compare

RIVALS = ("PyWavelets", "ptwt", "pytorch_wavelets", "torchwavelets")
CASES = (
    ((8, 3, 512, 512), "db4", RIVALS),
    ((4096, 4096), "db4", RIVALS),
    ((8, 3, 512, 512), "dmey", ("PyWavelets",)),
)


def main() -> None:
    options = script.options(__doc__, threads=1)
    results = (
        compare(
            Workload(shape, wavelet, 3, mode="symmetric", inverse=inverse), options.seconds, rivals
        )
        for shape, wavelet, rivals in CASES
        for inverse in (False, True)
    )
    report.print_leads(report.publish(results, options.out, "wavedec"), "torchdwt")


if __name__ == "__main__":
    main()
