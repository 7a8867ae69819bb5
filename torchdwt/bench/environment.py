"""What a measurement or a bug report was made on."""

import platform
import re
from pathlib import Path

import numpy as np
import torch

import torchdwt
from torchdwt.engine.dispatch import library


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _gpu(index: int) -> str:
    gpu = torch.cuda.get_device_properties(index)
    name = f"{gpu.name} (sm_{gpu.major}{gpu.minor})"
    try:
        obstacle = library.gpu_obstacle(index)
    except RuntimeError as error:
        return f"{name}, which does not answer: {str(error).splitlines()[0]}"
    return f"{name}, on the slow reference engine: {obstacle}" if obstacle else name


def gpus_of_each_kind() -> list[int]:
    """The index of the first of each. Using a GPU makes a context there, which takes memory."""
    last_to_first = reversed(range(torch.cuda.device_count()))
    return sorted({torch.cuda.get_device_name(k): k for k in last_to_first}.values())


def _cpu() -> str:
    if library.CPU_OBSTACLE:
        return f"none, so the slow reference engine runs: {library.CPU_OBSTACLE}"
    threads = torch.get_num_threads()
    return f"{library.instruction_set()}, {threads} thread{'s' * (threads > 1)}"


def _cuda() -> str:
    if library.CUDA_OBSTACLE:
        return f"none: {library.CUDA_OBSTACLE}"
    gpus = "; ".join(map(_gpu, gpus_of_each_kind()))
    return f"loaded under CUDA {torch.version.cuda}, {gpus or 'but no GPU is visible'}"


def describe() -> dict[str, str]:
    return {
        "torchdwt": torchdwt.__version__,
        "torch": torch.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cpu kernels": _cpu(),
        "cuda kernels": _cuda(),
    }
