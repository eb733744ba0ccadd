"""Parameters, claims, notebook runs and the book's build. Use it through the ``vocdm`` command."""

from vocdm import _releases

__getattr__ = _releases.moved
