"""The transforms in torch's own ops: the specification that the kernels are tested against.

It also serves devices that have no kernels, tracing and export to ONNX. Torch can differentiate it
by itself, and it shares no code with the kernels.
"""
