"""The transform of a signal that arrives a block at a time. See docs/streaming.md."""

from torchdwt.stream.ends import Analyzer, Synthesizer

__all__ = ["Analyzer", "Synthesizer"]
