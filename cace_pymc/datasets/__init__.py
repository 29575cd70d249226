"""Example trials. Only the vitamin A counts are real; each docstring says what its data are."""

from cace_pymc.datasets.published import odin, three_arm, vitamin_a
from cace_pymc.datasets.simulated import cbt, target

__all__ = ["cbt", "odin", "target", "three_arm", "vitamin_a"]
