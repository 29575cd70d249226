"""What builders of single-outcome models add to the common ones."""

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Builder
from cace_pymc.builders.strata.analysis import StrataAnalysis
from cace_pymc.results.tables.frames import result_table


@documented()
class StrataBuilder(Builder):
    """What the builders of one binary outcome add to the common methods."""

    def bounds(
        self, prob: float = 0.95, *, bootstrap: int = 200, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """The range of each effect that the design alone allows, with no model and no prior.

        Parameters
        ----------
        bootstrap : int
            The number of resamples for the intervals that need them; 0 leaves those intervals out.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, with its identification region from `lower` to `upper`, and a
            confidence interval for that region.

        Examples
        --------
        >>> counts = cace.datasets.three_arm()
        >>> roles = {"assigned": "arm", "received": "took", "outcome": "success", "counts": "n"}
        >>> model = cace.MultiArm(counts, **roles)
        >>> regions = model.bounds(bootstrap=0)
        """
        assert isinstance(self._analysis, StrataAnalysis)
        return result_table(self._analysis.bounds(prob, bootstrap, random_seed))
