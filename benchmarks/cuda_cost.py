"""What the CUDA kernels cost, counted by running their sm_80 machine code in an interpreter.

It needs nvcc but no GPU, and times nothing. Every block of every launch runs, and the values are
checked against the CPU engine's. The first run compiles the kernels. It fails if a value is wrong
or a row is over its budget.
"""

import argparse
import fnmatch
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # the interpreter lives there

from interpreter import printing
from interpreter.cost import count
from interpreter.gpus import GPUS
from interpreter.machine_code import InterpreterError
from interpreter.toolchain import MissingToolError
from interpreter.workloads import WORKLOADS

ROWS = {
    name + direction: (workload, direction)
    for name, workload in WORKLOADS.items()
    for direction in workload.directions()
}


def options() -> argparse.Namespace:
    names = f"workloads: {', '.join(WORKLOADS)}. Add -inverse or -backward for those calls."
    parser = argparse.ArgumentParser(description=__doc__, epilog=names)
    parser.add_argument("names", nargs="*", default=["*"], help="or patterns, such as 'haar-*'")
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")
    parser.add_argument("--launches", action="store_true", help="describe each launch")
    parser.add_argument(
        "--sass",
        type=float,
        default=0,
        metavar="PERCENT",
        help="also list the hottest code of each launch, up to this share of its instructions",
    )
    parser.add_argument(
        "--processors", type=int, help="instead of each GPU's own number; no budget then applies"
    )
    arguments = parser.parse_args()
    if arguments.processors is not None and arguments.processors < 1:
        parser.error(f"--processors must be positive, got {arguments.processors}")
    for pattern in arguments.names:
        if not fnmatch.filter(ROWS, pattern):
            parser.error(f"no workload is called {pattern!r}; --help lists them")
    return arguments


def main() -> None:
    arguments = options()
    names = [name for pattern in arguments.names for name in fnmatch.filter(ROWS, pattern)]
    gpus = [gpu._replace(processors=arguments.processors or gpu.processors) for gpu in GPUS]
    figures, failures = {}, []
    for name in dict.fromkeys(names):
        workload, direction = ROWS[name]
        costs = [count(workload, direction, gpu) for gpu in gpus]
        cost = costs[0]
        misses = [] if arguments.processors else cost.misses(workload.budget)
        wrong = [each for each in costs if each.mismatch]
        failures += [f"{name} is over its budget: {miss}" for miss in misses]
        failures += [f"{name} differs from the CPU engine: {each.mismatch}" for each in wrong[:1]]
        if not arguments.json:
            if not figures:  # only now, after the compiler's messages
                print(printing.LEGEND, printing.HEAD, sep="\n\n")
            print(printing.row(name, costs, misses + ["WRONG VALUES"] * bool(wrong)), flush=True)
            if arguments.launches or arguments.sass:
                print(*printing.launches(cost, arguments.sass / 100), sep="\n")
        figures[name] = {
            "instructions": round(cost.instructions, 2),
            "traffic": round(cost.traffic, 3),
            "launches": cost.launches,
            "copies": {each.gpu.name: round(each.copies, 2) for each in costs},
        }
    if arguments.json:
        print(json.dumps(figures, indent=2))
    if failures:
        sys.exit("\n".join(failures))


if __name__ == "__main__":
    try:
        main()
    except (InterpreterError, MissingToolError) as error:
        sys.exit(f"cuda_cost: {error}")
