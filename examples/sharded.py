"""Shrinks the wavelet details of a volume that is spread over several processes.

torchrun --nproc-per-node 2 --master-addr 127.0.0.1 examples/sharded.py
"""

import os

import torch
import torch.distributed as dist
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.tensor import DTensor, Shard

from torchdwt.distributed import wavedecn, waverecn

SLAB = 32  # planes on each rank
SIDE = 96


def main() -> None:
    ranks, rank = int(os.environ["WORLD_SIZE"]), int(os.environ["RANK"])
    has_gpus = torch.cuda.device_count() >= int(os.environ["LOCAL_WORLD_SIZE"])
    mesh = init_device_mesh("cuda" if has_gpus else "cpu", (ranks,))

    # Each rank makes only its own planes; the whole volume never exists in one place.
    torch.manual_seed(rank)
    planes, side = torch.arange(rank * SLAB, (rank + 1) * SLAB), torch.arange(SIDE)
    z, y, x = torch.meshgrid(planes, side, side, indexing="ij")
    slab = torch.sin(z / 9) * torch.cos(y / 13) * torch.sin(x / 11)
    clean = DTensor.from_local(slab, mesh, [Shard(0)])
    noisy = DTensor.from_local(slab + 0.2 * torch.randn(slab.shape), mesh, [Shard(0)])
    noisy.requires_grad_()

    approximation, *levels = wavedecn(noisy, "db4", level=2)
    levels = [{key: band - band.clamp(-0.6, 0.6) for key, band in one.items()} for one in levels]
    denoised = waverecn([approximation, *levels], "db4", shape=noisy.shape)

    before, after = ((v - clean).square().mean().full_tensor() for v in (noisy, denoised))
    after.backward()
    if rank == 0:
        print(f"volume {tuple(noisy.shape)} on {ranks} ranks")
        print(f"mean squared error {before.item():.4f} -> {after.item():.4f}")
        print(f"gradient placed as {noisy.grad.placements}")
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
