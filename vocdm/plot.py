"""Results as pictures, in the book's style and on any axes."""

from vocdm.presentation.curves import ber, ccdf
from vocdm.presentation.style import look as style

__all__ = ["ber", "ccdf", "style"]
