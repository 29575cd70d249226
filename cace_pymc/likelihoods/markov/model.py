"""The Markov chain's data, predictions and random draws."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.base import (
    FIRST_PROBIT,
    SHIFT,
    Likelihood,
    Replicate,
    Residuals,
    centred,
    draw_classes,
)
from cace_pymc.likelihoods.compiled import Integral
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.markov.integral import GRIDS, MarkovIntegral
from cace_pymc.parameters.layout import Layout

_FEWEST_PSEUDO_PEOPLE = 256
_HISTORIES_A_PERSON = 128


def latent_cells(trial: Trial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Visits up to each person's last record; which need a u; and which of those lack outcomes."""
    recorded = trial.seen | ((trial.arm[:, None] == 1) & (trial.received != UNKNOWN))
    visit = np.arange(recorded.shape[1])
    followed = (recorded * (visit + 1)).max(axis=1)
    needs_u = visit < followed[:, None] - 1
    return followed, needs_u, needs_u & ~trial.seen


def gap_stand_in(trial: Trial) -> tuple[float, float]:
    """Mean and sd of the normal prior that gaps are declared with, and the likelihood cancels."""
    return float(np.nanmean(trial.outcome)), float(np.nanstd(trial.outcome))


def _numbered(mask: np.ndarray) -> np.ndarray:
    return np.where(mask, mask.cumsum().reshape(mask.shape) - 1, -1)


class MarkovChain(Likelihood):
    package = __package__
    classes = ("never-taker", "complier")
    uptake = np.array([0.0, 1.0])

    def __init__(self, trial: Trial, layout: Layout, rho: float, centre: bool) -> None:
        """Without `centre`, intercepts refer to outcome and covariates of zero, as in the paper."""
        super().__init__(trial, layout)
        self._is_centred = centre
        self.rho, self.has_level = rho, "level_z" in layout.parameters
        self.gap_mean, self.gap_sd = gap_stand_in(trial)
        self.centre = float(np.nanmean(trial.outcome)) if centre else 0.0
        self.x = centred(trial.covariates, trial.counts)
        self.w = trial.compliance_covariates
        if centre:
            self.w = centred(self.w, trial.counts)
        self.followed, needs_u, is_gap = latent_cells(trial)
        self.u_of, self.gap_of = _numbered(needs_u), _numbered(is_gap)
        self.state = np.where(trial.arm[:, None] == 1, trial.received, UNKNOWN)
        self.detail_shape = (len(trial.arm), 1 + 8 * len(trial.visits))

    @property
    def centres(self) -> list[np.ndarray]:
        outcome, compliance = super().centres
        return [outcome, compliance * self._is_centred]

    def kernel_data(self) -> dict[str, Any]:
        own = ("followed", "state", "u_of", "gap_of", "x", "w")
        return {name: getattr(self, name) for name in own} | {
            "settings": [self.rho, self.centre, self.gap_mean, self.gap_sd],
            "arm": self.trial.arm,
            "outcome": np.nan_to_num(self.trial.outcome),
            "seen": self.trial.seen,
            "at_sigma": max(self.layout.offset("sigma"), self.layout.offset("variance")),
        }

    def integrals(self) -> list[Integral]:
        return [MarkovIntegral(self, *grid) for grid in GRIDS]

    def named(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Split theta, filling in what only some versions of the model have."""
        p = self.layout.split(theta)
        batch, visits = theta.shape[:-1], len(self.trial.visits)
        p.setdefault("sigma", p.get("variance", np.zeros(batch)))
        p.setdefault("offer_effect", np.zeros((*batch, visits)))
        p.setdefault("level_sd", np.full(batch, -np.inf))
        p.setdefault("theta_level", np.zeros(batch))
        p.setdefault("level_z", np.zeros((*batch, 1)))
        p.setdefault("slope", np.zeros((*batch, 0, visits)))
        p.setdefault("compliance_slope", np.zeros((*batch, 0)))
        p.setdefault("outcome_term", np.zeros((*batch, 0, visits)))
        p.setdefault("compliance_term", np.zeros((*batch, 0, 1)))
        return p

    def _own_parts(self, p: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """From covariates and terms: each person's first probit, and their part in each outcome."""
        eta, shift = p["alpha_0"] + self.w @ p["compliance_slope"], self.x @ p["slope"]
        if self.given:
            return self.given[FIRST_PROBIT], self.given.get(SHIFT, shift)
        return (
            eta + p["compliance_term"][self.entry, 0] if p["compliance_term"].size else eta,
            shift + p["outcome_term"][self.entry] if p["outcome_term"].size else shift,
        )

    def _run(
        self, theta: np.ndarray, people: Any, noise: np.ndarray, level_z: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield each visit's probit, state, Y(1), Y(0) - Y(1), and the part of both from before.

        `noise` is (visit, 3, person) standard normals, and `level_z` one for each person.
        """
        p = self.named(theta)
        sigma, (eta, shift) = np.exp(p["sigma"]), (part[people] for part in self._own_parts(p))
        carried = level = np.exp(p["level_sd"]) * level_z
        eta = eta + p["theta_level"] * level
        for t, (choice, u, shared) in enumerate(noise):
            complies = choice < eta
            spread = sigma * np.sqrt(2 * (1 - self.rho)) * u
            effect = np.where(complies, p["effect"][t], p["offer_effect"][t])
            treated = p["intercept"][t, complies.astype(int)] + shift[:, t]
            treated += effect + carried + sigma * np.sqrt((1 + self.rho) / 2) * shared - spread / 2
            delta = spread - effect
            yield eta, complies, treated, delta, carried + shift[:, t]
            if t + 1 < len(noise):
                lagged = treated - self.centre
                carried = level + p["gamma_0"] * (lagged - level) + p["gamma_y"] * delta
                eta = p["theta_t"][t] + p["theta_0"] * lagged + p["theta_y"] * delta
                eta += complies * (p["theta_c"] + p["theta_yc"] * delta) + p["theta_level"] * level

    def _quasi_random(self, total: int) -> tuple[np.ndarray, np.ndarray]:
        """Fixed noise and levels, so that an integral over them is a function of theta alone."""
        from scipy.stats import qmc

        visits = len(self.trial.visits)
        sobol = qmc.Sobol(3 * visits + self.has_level, seed=0)
        points = sobol.random_base2(int(np.ceil(np.log2(total))))[:total]
        normals = ndtri(np.clip(points, 1e-12, 1 - 1e-12)).T
        return normals[-3 * visits :].reshape(visits, 3, total), normals[0]

    @cached_property
    def _pseudo_people(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        total = len(self.x) * -(-_FEWEST_PSEUDO_PEOPLE // len(self.x))
        below = (np.arange(total) + 0.5) / total * self.weight.sum()
        return np.searchsorted(self.weight.cumsum(), below), *self._quasi_random(total)

    @property
    def cost_of_a_row(self) -> int:
        return _HISTORIES_A_PERSON // 8

    def row_totals(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each person of `on`: (draw, row, visit, state) chances, and those times the state's
        mean as a control."""
        rows, (noise, level_z) = len(self.x), self._quasi_random(_HISTORIES_A_PERSON)
        histories = (
            np.arange(rows).repeat(len(level_z)),
            np.tile(noise, rows),
            np.tile(level_z, rows),
        )
        found = np.empty((2, len(theta), rows, len(noise), 2))
        for d, draw in enumerate(theta):
            for t, (probit, *_, own) in enumerate(self._run(draw, *histories)):
                complies, own = ndtr(probit).reshape(rows, -1), own.reshape(rows, -1)
                for state, chance in enumerate((1 - complies, complies)):
                    found[:, d, :, t, state] = chance.mean(axis=1), (chance * own).mean(axis=1)
        return found[0], found[1] + found[0] * self.named(theta)["intercept"][:, None]

    def complier_shares(self, theta: np.ndarray) -> np.ndarray:
        """(draw, visit): the population share of compliers, at the trial's own covariates."""
        from cace_pymc.likelihoods.markov.shares import Draws, complier_shares

        (people, *noise), p = self._pseudo_people, self.named(theta)
        # Copies of one layout, so that one compiled version serves every call.
        plain = partial(np.array, dtype=float, order="C")
        draws = Draws(*(plain(p[name]) for name in Draws._fields))
        population = map(plain, (self.x[people], self.w[people], *noise))
        with compile_notice("the complier shares"):
            return complier_shares(draws, self.entry[people], *population, self.rho, self.centre)

    def _data_from(self, theta: np.ndarray, noise: np.ndarray, level_z: np.ndarray) -> Replicate:
        steps = self._run(theta, slice(None), noise, level_z)
        _, complies, treated, delta, _ = map(np.column_stack, zip(*steps, strict=True))
        z = self.trial.arm[:, None]
        return Replicate(z * complies, treated + (1 - z) * delta, stratum=1 * complies)

    def _fresh_noise(self, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((len(self.trial.visits), 3, len(self.trial.arm)))

    def _afresh(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        """Draws new latents too: a replicate is new people with the same arms and covariates."""
        noise, people = self._fresh_noise(rng), len(self.trial.arm)
        level_z = rng.standard_normal(people) if self.has_level else np.zeros(people)
        return self._data_from(theta, noise, level_z)

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        return self._with_gaps(self._afresh(theta, rng))

    def comparable(
        self, theta: np.ndarray, rng: np.random.Generator, with_strata: bool = False
    ) -> tuple[Replicate, Replicate]:
        """Finds noise that retraces each person's record, and lets it run on past their last."""
        trial, (states, scores) = self.trial, self._draw_path(theta, rng)
        noise = self._fresh_noise(rng)
        choice, u, shared = noise.transpose(1, 2, 0)
        has_u = self.u_of >= 0
        choice[self._is_followed] = np.where(states, -np.inf, np.inf)[self._is_followed]
        u[has_u], shared[has_u] = self.layout.split(theta)["u"], scores[has_u]
        # A last outcome fixes only one combination of its two normals.
        of_u = (0.5 - trial.arm[:, None]) * np.sqrt(2 * (1 - self.rho))
        of_shared = np.sqrt((1 + self.rho) / 2)
        shortfall = (scores - of_u * u - of_shared * shared) * (trial.seen & ~has_u)
        u += of_u * shortfall
        shared += of_shared * shortfall
        return self._data_from(theta, noise, self.named(theta)["level_z"]), self._afresh(theta, rng)

    def _steps(self, theta: np.ndarray) -> np.ndarray:
        """Posterior probabilities and residuals, each (participant, visit, previous, state)."""
        people, visits = self.trial.outcome.shape
        return self.detail(theta)[:, 1:].reshape(people, 2, visits, 2, 2).swapaxes(0, 1)

    @property
    def _is_followed(self) -> np.ndarray:
        return np.arange(len(self.trial.visits)) < self.followed[:, None]

    def membership(self, theta: np.ndarray) -> np.ndarray:
        """(participant, visit, state), smoothed; NaN after the participant's last record."""
        return np.where(self._is_followed[..., None], self._steps(theta)[0].sum(axis=2), np.nan)

    def _draw_path(
        self, theta: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """States drawn given the data, and the standardised residuals along them."""
        chances, residuals = self._steps(theta)
        people, visits = self.trial.outcome.shape
        everyone = np.arange(people)
        states, scores = np.zeros((people, visits + 1), dtype=int), np.empty((people, visits))
        for t in range(visits):
            states[:, t + 1] = draw_classes(chances[everyone, t, states[:, t]], rng)
            scores[:, t] = residuals[everyone, t, states[:, t], states[:, t + 1]]
        return states[:, 1:], scores

    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals:
        states, scores = self._draw_path(theta, rng)
        scores[~self.trial.seen] = np.nan
        narrowing = np.where(self.u_of >= 0, np.sqrt((1 + self.rho) / 2), 1.0)
        fitted = self.trial.outcome - scores * narrowing * np.exp(self.named(theta)["sigma"])
        return Residuals(np.where(self._is_followed, states, UNKNOWN), fitted, scores, scores)

    @property
    def pointwise_cost(self) -> int:
        return (330 if self.has_level else 125) * self.trial.outcome.size

    def pointwise(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With every latent integrated out, as cross-validation of whole people needs."""
        return self._filtered(theta, rng, is_precise=True)[0]

    def predict_recorded(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        means = self._filtered(theta, rng, is_precise=False)[1]
        return rng.normal(means, np.exp(self.named(theta)["sigma"]))

    def _filtered(
        self, theta: np.ndarray, rng: np.random.Generator, is_precise: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        from cace_pymc.likelihoods.markov import marginal

        p, trial = self.named(theta), self.trial
        names = ("gamma_0", "gamma_y", "theta_0", "theta_y", "theta_c", "theta_yc", "theta_level")
        lags = {name: float(p[name]) for name in names}
        chain = marginal.Chain(
            **lags,
            sigma=float(np.exp(p["sigma"])),
            level_sd=float(np.exp(p["level_sd"])),
            rho=float(self.rho),
            centre=self.centre,
            theta_t=np.array(p["theta_t"]),
            intercept=np.array(p["intercept"]),
            effect=np.column_stack([p["offer_effect"], p["effect"]]),
        )
        own = (*self._own_parts(p), trial.arm, self.followed, self.state, trial.outcome)
        people = marginal.People(*map(np.ascontiguousarray, own))
        with compile_notice("the particle filter"):
            return marginal.filtered(chain, people, rng, is_precise)
