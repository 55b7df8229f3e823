"""From time records to a frequency response."""

from tangentia._estimation._estimate import estimate, estimate_with_notes

__all__ = ["estimate", "estimate_with_notes"]
