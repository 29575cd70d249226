"""Carrying `missing_shift` to the model's own effects.

The data say nothing about the shift, so the likelihood is as it was. Each effect is moved, and
widened, by as much as the shift moves and widens its randomisation-based counterpart.
"""

import numpy as np

from cace_pymc.correction.quotient import Corrected, Quotient
from cace_pymc.results.contract import Quantity, is_ratio


def moved(effect: Quantity, before: Corrected, after: Corrected) -> Quantity:
    assert isinstance(before, Quotient) and isinstance(after, Quotient)
    to_scale, back = (np.log, np.exp) if is_ratio(effect.key["scale"]) else (np.asarray,) * 2
    # Quartiles, since a ratio with a weak divisor has no sd.
    was, now = (np.ptp(np.quantile(to_scale(q.draws), [0.25, 0.75])) for q in (before, after))
    own, change = to_scale(effect.draws), to_scale(after.estimate) - to_scale(before.estimate)
    widening = now / was if was > 0 else 1.0
    return effect._replace(draws=back(own.mean() + change + (own - own.mean()) * widening))
