"""The packed transform against a copy, in both directions, and against peers on seven workloads."""

from torchdwt.bench import report, script
from torchdwt.bench.comparison import STANDARD, Workload, compare


def main() -> None:
    options = script.options(__doc__)
    alone = [
        Workload((4096, 4096), wavelet, inverse=inverse)
        for wavelet in ("cdf97", "dd137")
        for inverse in (False, True)
    ]
    alone += [Workload(shape, "dd137") for shape in ((4095, 4097), (3000, 5000))]
    report.publish((compare(work, options.seconds, ()) for work in alone), options.out, "copies")
    results = (compare(work, options.seconds) for work in STANDARD)
    report.print_leads(report.publish(results, options.out, "peers"), "torchdwt out=")


if __name__ == "__main__":
    main()
