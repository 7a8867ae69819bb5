"""The operators: compiled kernels, the torch reference, and their place in autograd."""
