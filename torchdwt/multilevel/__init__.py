"""PyWavelets' API on tensors."""
