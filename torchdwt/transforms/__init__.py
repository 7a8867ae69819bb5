"""The transforms, side by side. Each checks its arguments, once, and hands them to an engine."""
