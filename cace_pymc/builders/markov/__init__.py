"""Compliance that responds to the treatment's own effect (Gao, Brown and Elliott 2013)."""

from cace_pymc.builders.markov.analysis import MarkovAnalysis
from cace_pymc.builders.markov.builder import Markov

__all__ = ["Markov", "MarkovAnalysis"]
