"""Runs the machine code of the CUDA kernels on the host, and counts what it does.

A call goes through the real plans and launchers, with CPU tensors (bind.cpp). A stand-in for the
CUDA runtime (runtime.cpp) hands each launch to machine_code.py, which looks up the kernel's code
(cubins.py) and has sass/ run every block of it. toolchain.py builds all that, and gpus.py turns
counts into times. benchmarks/cuda_cost.py is the command.
"""
