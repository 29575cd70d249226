"""Carrying `missing_shift` to the model's own effects.

The data say nothing about the shift, so the likelihood is as it was. Each effect is moved, and
widened, by as much as the shift moves and widens its randomisation-based counterpart.
"""

import numpy as np

from cace_pymc.estimands.keys import scale_of
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.results.contract import Quantity


def moved(effect: Quantity, before: QuotientOrReason, after: QuotientOrReason) -> Quantity:
    assert isinstance(before, Quotient) and isinstance(after, Quotient)
    to_scale, back = (np.log, np.exp) if scale_of(effect.key).is_ratio else (np.asarray,) * 2
    # Quartiles, since a ratio with a weak divisor has no sd.
    was, now = (np.ptp(np.quantile(to_scale(q.draws), [0.25, 0.75])) for q in (before, after))
    own, change = to_scale(effect.draws), to_scale(after.estimate) - to_scale(before.estimate)
    widening = now / was if was > 0 else 1.0
    return effect._replace(draws=back(own.mean() + change + (own - own.mean()) * widening))
