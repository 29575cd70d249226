"""Stand-ins for clusters and therapists that a trial did not have, to average over."""

import numpy as np
from scipy.special import ndtri

from cace_pymc.parameters.layout import Layout

STAND_INS = 32
_UNITS = ({"cluster"}, {"therapist"})
# A rank-1 lattice: each random effect takes the same normal quantiles, in unrelated orders.
_STEPS = (1, 7, 13, 21)


class WithNewUnits(Layout):
    """`split` gives each random effect `STAND_INS` further values, which no draw changes."""

    def __init__(self, layout: Layout) -> None:
        vars(self).update(vars(layout))
        names = [n for n, p in self.parameters.items() if p.latent and set(p.coords) in _UNITS]
        ranks = np.outer(np.arange(1, 2 * STAND_INS, 2), _STEPS[: len(names)]) % (2 * STAND_INS)
        scores = ndtri(ranks / (2 * STAND_INS))
        white = np.linalg.qr(scores)[0] * np.sqrt(STAND_INS)
        self._stand_ins = dict(zip(names, white.T, strict=True))

    def split(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        p = super().split(theta)
        for name, values in self._stand_ins.items():
            more = np.broadcast_to(values, (*theta.shape[:-1], STAND_INS))
            p[name] = np.concatenate([p[name], more], axis=-1)
        return p
