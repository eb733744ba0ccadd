"""Figures and text for the notebooks. Not a part of the public interface."""

from vocdm import _releases

__getattr__ = _releases.moved
