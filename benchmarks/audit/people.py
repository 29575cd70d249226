"""People, with what each would take, would have as an outcome and would record under every arm."""

from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr

from benchmarks.audit.allocation import LEVELS_OF_STRATA, arms_of
from benchmarks.audit.features import DEATH, ONE_OUTCOME, SWITCHING, Features

FULL_DOSE, THERAPISTS, OFFER_EFFECT, SHIFT = 8, 14, 0.3, 0.5
SURVIVOR_GAP, _NEVER_SURVIVE = -0.6, 0.2
_TIME_COURSE, _CARRIED_OVER = np.array([1.0, 0.8, 0.5]), np.array([1.0, 0.4, 0.2])
_CUTS = np.array([-1.2, -0.3, 0.4, 1.3])
_SHAPES = {
    "symmetric": lambda eta: eta,
    "skewed": lambda eta: 2 * np.exp(0.45 * eta),
    "very skewed": lambda eta: np.exp(0.85 * eta),
    "floor": lambda eta: np.maximum(eta - 0.2, 0) ** 1.3,
    "ceiling": lambda eta: np.minimum(np.round(2 * eta), 2) / 2,
}
_LOPSIDED = {"symmetric": 0.0, "skewed": -0.5, "very skewed": -1.3, "floor": -0.9, "ceiling": 0.9}


def visits_of(features: Features) -> int:
    if features["builder"] not in ONE_OUTCOME:
        return len(_TIME_COURSE)
    return 2 if features["dropout"] == "by history" else 1


class People:
    """Arrays over visits are (visit, person). An amount of treatment runs from 0 to 1."""

    def __init__(
        self,
        features: Features,
        cluster: np.ndarray,
        stratum: np.ndarray,
        therapist: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.features, self.size, self.visits = features, len(cluster), visits_of(features)
        size, shape = self.size, (self.visits, self.size)
        self.x, self._frailty, self._whim, self._own_gain = rng.normal(size=(4, size))
        self.group = rng.integers(2, size=size)
        self.weight = np.ones(size)
        if features["weights"] == "sampling":
            self.weight = np.exp(0.3 * self.x + 0.5 * self.group + 0.3 * rng.normal(size=size))
        shared = rng.normal(size=(3, cluster.max() + 1))[:, cluster]
        self._cluster = shared * (features["clusters"] != "none")
        self._level = np.zeros(size)
        if features["strata"] == "small blocks":
            self._level = rng.normal(size=stratum.max() + 1)[stratum]
        elif features["strata"] != "none":
            self._level = LEVELS_OF_STRATA[stratum % len(LEVELS_OF_STRATA)]
        self._skill = rng.normal(size=therapist.max() + 1)[therapist]
        self._noise, self._mood = rng.normal(size=(2, *shape))
        self._taste = rng.normal(size=(arms_of(features), size))
        self._luck, self._leaving = rng.random((2, *shape))
        self.withdrawal = rng.random(size)

    def _has(self, name: str, *levels: str) -> bool:
        return self.features[name] in levels

    def _keenness(self, noise: np.ndarray) -> np.ndarray:
        """About uniform. It follows prognosis, unless the covariates must explain all of that."""
        hidden = 0.6 * self._frailty + 0.3 * self._cluster[0] + 0.3 * self._level
        if self._has("option", "principal_ignorability", "survivor_gap"):
            hidden = 0.65 * self._whim
        return ndtr((0.4 * self.x + hidden + 0.7 * noise) / 1.05)

    @cached_property
    def survives(self) -> np.ndarray:
        """(arm, person). The share of compliers sets that of the protected."""
        protected = 0.4 * float(self.features["compliers"][:-1]) / 100
        return self._keenness(self._taste[0]) > _NEVER_SURVIVE + np.array([[protected], [0]])

    def competing_hazard(self, arm: int) -> np.ndarray:
        """Treatment raises it, and it follows prognosis otherwise than the event's does."""
        gain = self._gain(arm, self.amounts[arm])
        return np.exp(-0.8 + 0.5 * self._frailty - 0.4 * self.x + 0.5 * gain)

    @cached_property
    def amounts(self) -> np.ndarray:
        """(arm, visit, person)."""
        if self._has("option", *DEATH):
            return np.broadcast_to(np.arange(2.0)[:, None, None], (2, self.visits, self.size))
        share = float(self.features["compliers"][:-1]) / 100
        always = 0.35 * (1 - share) * self._has("non-compliance", "two-sided")
        edge = 1 - np.array([always, *[always + share] * (len(self._taste) - 1)])[:, None, None]
        keen = self._keenness(self._taste[0])
        if self._has("builder", "MultiArm"):
            keen = self._keenness(self._taste)[:, None]
        elif self._has("builder", "Markov", "Switching with stops"):
            earlier = np.vstack([self._mood[:1], self._noise[:-1]])
            keen = self._keenness(0.6 * self._taste[0] + 0.4 * earlier + 0.7 * self._whim)
        elif self._has("builder", "Switching"):
            # Controls go on starting. When it is two-sided, so do those who were offered it.
            later = np.array([0.2 * share, 0.1 * (1 - share) * (always > 0)])
            edge = edge - later[:, None, None] * np.arange(self.visits)[:, None]
        taken = 1.0 * (keen > edge)
        if self._has("builder", "Dose"):
            taken *= np.ceil(FULL_DOSE * (keen - 1 + share) / share) / FULL_DOSE
        return np.broadcast_to(np.abs(taken), (len(self._taste), self.visits, self.size))

    def _gain(self, arm: int, amounts: np.ndarray) -> np.ndarray:
        gain = np.full(self.size, 0.5 * (not self._has("effect", "zero")))
        if self._has("effect", "varying"):
            gain += 0.4 * (self.group - 0.5) + 0.2 * self._cluster[1] + 0.3 * self._own_gain
            # One time course must hold for everyone who starts.
            if not self._has("builder", *SWITCHING):
                gain += 0.25 * self.x + 0.2 * self._frailty
        gain += 0.3 * self._skill * self._has("option", "therapist")
        if not self._has("builder", *SWITCHING):
            return gain * np.sqrt(amounts) * _TIME_COURSE[: self.visits, None] / max(arm, 1)
        has_stops = self._has("builder", "Switching with stops")
        course = _CARRIED_OVER if has_stops else np.diff(_TIME_COURSE, prepend=0)
        lag = np.subtract.outer(np.arange(self.visits), np.arange(self.visits))
        return gain * (np.tril(course[lag]) @ amounts)

    @cached_property
    def _untreated(self) -> np.ndarray:
        from_x = 0.5 * self.x
        if self._has("covariates", "curved"):
            from_x = 0.3 * self.x + 0.5 * (np.abs(self.x) - 0.8)
        level = from_x + 0.5 * self._frailty + 0.3 * self._cluster[2] + 0.4 * self._level
        lopsided = _LOPSIDED[self.features["shape"]] * (not self._has("outcome", "continuous"))
        return level + 0.2 * self.group + 0.6 * self._noise + lopsided

    def unshifted(self, arm: int, amounts: np.ndarray) -> np.ndarray:
        """The outcome; for counts and times, the rate."""
        kind, gain = self.features["outcome"], self._gain(arm, amounts)
        shaped, eta = _SHAPES[self.features["shape"]], self._untreated + gain
        is_noncomplier = (self.amounts[arm] == self.amounts[0]) & (arm > 0)
        if self._has("option", "principal_ignorability"):
            # Only those who depart from their arm differ, as the others are mixed with compliers.
            eta = eta + OFFER_EFFECT * ((arm > 0) - self.amounts[arm])
        if self._has("builder", *SWITCHING):
            if kind == "continuous":
                return shaped(self._untreated) + gain
            return 1.0 * (self._luck < 0.1 + 0.6 * ndtr(self._untreated) + 0.15 * gain)
        if kind == "continuous":
            has_offer_effect = self._has("option", "exclusion", "exclusion prior")
            gap = SURVIVOR_GAP * ~self.survives[0] if self._has("option", "survivor_gap") else 0
            return shaped(eta) + OFFER_EFFECT * is_noncomplier * has_offer_effect + gap
        if kind in ("rate", "time"):
            return np.exp(0.6 * eta + (0.5 if kind == "rate" else -0.7))
        return 1.0 * (eta > 0) if kind == "binary" else 1.0 + np.searchsorted(_CUTS, eta)

    def outcomes(self, arm: int, amounts: np.ndarray | None = None) -> np.ndarray:
        """Whether recorded or not."""
        found = self.unshifted(arm, self.amounts[arm] if amounts is None else amounts)
        if not self._has("dropout", "shifted"):
            return found
        shift = SHIFT * self.is_missing(arm)
        return found * np.exp(shift) if self._has("outcome", "rate") else found + shift

    def urge_to_leave(self, arm: int) -> np.ndarray:
        """On a log scale. It depends only on what the analysis is told that it may."""
        kind, is_treated = self.features["dropout"], self.amounts[arm] > 0
        if kind == "by receipt":
            return 0.2 + 0.3 * (arm > 0) - 1.0 * is_treated
        if kind == "by covariates":
            return np.broadcast_to(
                (0.5 + 0.4 * (arm > 0)) * self.x + 0.5 * self._level * (arm > 0), is_treated.shape
            )
        if kind == "by history":
            y = self.unshifted(arm, self.amounts[arm])[:-1]
            return np.vstack([np.full(self.size, -1.0), np.tanh(y - np.median(y))])
        if kind == "by stratum":
            is_never_taker = self.amounts[1] == 0
            from_x = 0.3 * self.x * (not self._has("covariates", "none"))
            return 1.0 * is_never_taker - 0.4 - 0.3 * is_treated + from_x
        if kind == "shifted":
            return -0.6 * is_treated * (not self._has("builder", *SWITCHING))
        return np.full(is_treated.shape, -np.inf)

    @cached_property
    def withdraws(self) -> np.ndarray:
        """Lost at random with their receipt, when the usual dropout could not ignorably hide it."""
        if not self._has("receipt", "blank for the lost") or self.dropout_hides_receipt:
            return np.zeros((self.visits, self.size), dtype=bool)
        return self.withdrawal < 0.15 * np.arange(1, self.visits + 1)[:, None] / self.visits

    @property
    def dropout_hides_receipt(self) -> bool:
        is_ignorable = self._has("dropout", "by covariates", "by history")
        return is_ignorable and self._has("receipt", "blank for the lost")

    def is_missing(self, arm: int) -> np.ndarray:
        leaves = self._leaving < expit(self.urge_to_leave(arm) - 1.1 - 0.4 * (self.visits - 1))
        return np.logical_or.accumulate(leaves) | self.withdraws

    def time_to_leave(self, arm: int) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log(self._leaving[0]) / (0.3 * np.exp(self.urge_to_leave(arm)[0]))
