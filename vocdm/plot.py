"""Results as pictures, in the book's style and on any axes."""

from vocdm.presentation.comparison_plot import comparison
from vocdm.presentation.names import names
from vocdm.presentation.plots import ber, bler, ccdf
from vocdm.presentation.style import look as style

__all__ = ["ber", "bler", "ccdf", "comparison", "names", "style"]
