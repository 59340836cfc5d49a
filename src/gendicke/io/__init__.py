"""Files, and exchange with QuTiP."""

from gendicke.io.files import load, save
from gendicke.io.qobjs import from_piqs, to_qutip

__all__ = ["from_piqs", "load", "save", "to_qutip"]
