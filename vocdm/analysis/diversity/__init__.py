"""The ranks of error patterns: all of them by enumeration, or some by search."""

from vocdm.analysis.diversity.error_patterns import pattern_count

__all__ = ["pattern_count"]  # the notebooks of release 1.0 import it from here
