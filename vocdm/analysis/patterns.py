"""The notebooks of release 1.0 import this path."""

from vocdm.analysis.diversity.error_patterns import all_digits

__all__ = ["all_digits"]
