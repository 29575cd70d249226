"""What builders of single-outcome models add to the common ones."""

import pandas as pd

from cace_pymc.builders.base import Builder
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.results.tables.frames import result_table


class StrataBuilder(Builder):
    def bounds(
        self, prob: float = 0.95, *, bootstrap: int = 200, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """What the design alone says about each effect on a binary outcome."""
        assert isinstance(self._analysis, StrataAnalysis)
        return result_table(self._analysis.bounds(prob, bootstrap, random_seed))
