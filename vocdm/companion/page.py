"""The notebooks of release 1.0 import this path."""

from vocdm._releases.pages import Page

__all__ = ["Page"]
