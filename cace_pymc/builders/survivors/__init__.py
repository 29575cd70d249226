"""An outcome that death leaves undefined (Zhang and Rubin 2003)."""

from cace_pymc.builders.survivors.analysis import SurvivorsAnalysis
from cace_pymc.builders.survivors.builder import Survivors

__all__ = ["Survivors", "SurvivorsAnalysis"]
