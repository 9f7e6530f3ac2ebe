"""Changes to whole layers of a circuit that leave what it computes as it is."""

from qecid.identify.changes.readouts import only_readouts
from qecid.identify.changes.shortening import shortened
from qecid.identify.changes.writing import Change, Changeable, Written

__all__ = ["Change", "Changeable", "Written", "only_readouts", "shortened"]
