"""The way from a map to the kernels, as torch must see it."""
