"""Carrying `missing_shift` to the model's own effects.

The data say nothing about the shift, so the likelihood is as it was. Each effect is moved, and
widened, by as much as the shift moves and widens its randomisation-based counterpart.
"""

from typing import Any

import numpy as np

from cace_pymc.errors import DataError
from cace_pymc.results.contract import EFFECT_KEYS, Quantity, is_ratio
from cace_pymc.results.views import Correction


def _moved(effect: Quantity, before: np.ndarray, after: np.ndarray) -> Quantity:
    own, in_logs = effect.draws, is_ratio(effect.key["scale"])
    if in_logs:
        own, before, after = map(np.log, (own, before, after))
    spread = after.std() / max(before.std(), np.finfo(float).tiny)
    own = own.mean() + after.mean() - before.mean() + (own - own.mean()) * spread
    return effect._replace(draws=np.exp(own) if in_logs else own)


def applied(
    effects: list[Quantity], plain: Correction, shifted: Correction
) -> tuple[list[Quantity], Correction, list[dict[str, Any]]]:
    """The effects that can be shifted, their correction, and the keys of those left out."""
    moved, kept, left_out = [], Correction([], []), []
    for effect, before, reported, after in zip(effects, plain.comparable, *shifted, strict=True):
        if isinstance(before, str) or isinstance(after, str):
            reason = f"missing_shift cannot reach it. {after if isinstance(after, str) else before}"
            left_out.append({name: effect.key[name] for name in EFFECT_KEYS} | {"reason": reason})
            continue
        moved.append(_moved(effect, before, after))
        kept.reported.append(reported)
        kept.comparable.append(after)
    if not any(effect.key["estimand"] == "CACE" for effect in moved):
        raise DataError(f"No CACE is left: {left_out[0]['reason']} Leave missing_shift= out.")
    return moved, kept, left_out
