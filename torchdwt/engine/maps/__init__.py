"""Each transform as a value: its description for the kernels, its shapes, and its torch ops."""
