"""An analysis plan: one file that names the data and every analysis, and gives one report."""

from cace_pymc.studies.plan.results import PlanResults
from cace_pymc.studies.plan.running import Plan

__all__ = ["Plan", "PlanResults"]
