"""The transforms in torch's own ops, for wherever the kernels cannot run."""
