"""`wavedecn` and `waverecn` on sharded tensors, exchanging only halos."""

from torchdwt.distributed.dtensors import wavedecn, waverecn

__all__ = ["wavedecn", "waverecn"]
