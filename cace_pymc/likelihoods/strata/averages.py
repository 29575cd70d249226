"""Any function of the outcome's distribution, averaged over the people of each stratum."""

from collections.abc import Callable
from copy import copy

import numpy as np

from cace_pymc.families.base import Values
from cace_pymc.families.competing_risks import CompetingRisks
from cace_pymc.likelihoods.base import in_chunks
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.strata.model import StrataMixture

Measure = Callable[[np.ndarray, Values], np.ndarray]
"""From linear predictors and the family's other parameters, with its values on a new last axis."""

Totals = Callable[[StrataMixture, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""As `stratum_totals`."""

_NODES, _CAUSE_NODES, _PROVIDER_NODES = 48, 24, 7


def _placed(values: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """(draw, node) evenly over each draw's values, and where each value falls among them."""
    low = values.min(axis=1, keepdims=True)
    step = np.maximum(np.ptp(values, axis=1, keepdims=True), 1e-12) / (nodes - 1)
    return low + step * np.arange(nodes), np.nan_to_num((values - low) / step, copy=False)


def _on_grid(
    m: StrataMixture, shares: np.ndarray, own: np.ndarray, weight: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_on_nodes`, with a last axis for the nodes of a second predictor, at `places`."""
    with compile_notice("the averages over covariates"):
        from cace_pymc.likelihoods.strata.nodes import spread_on_grid

        points, first = _placed(own, _NODES)
        out = np.zeros((len(own), len(m.cells.design), len(shares), _NODES, _CAUSE_NODES))
        spread_on_grid(np.array([first, places]), shares, weight, m.group, out)
    return points, out


def _on_nodes(
    m: StrataMixture, shares: np.ndarray, own: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, node) stand-ins for each row's `own` part of eta, and (draw, group, stratum, node)."""
    groups = len(m.cells.design)
    if not np.ptp(own, axis=1).any():
        population = (m.group[:, None] == np.arange(groups)) * weight[:, None]
        return own[:, :1], (shares @ population).transpose(1, 2, 0)[..., None]
    with compile_notice("the averages over covariates"):
        from cace_pymc.likelihoods.strata.nodes import spread

        points, places = _placed(own, _NODES)
        out = np.zeros((len(own), groups, len(shares), _NODES))
        spread(places, shares, weight, m.group, out)
    return points, out


def provider_nodes(is_linear: bool) -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(1 if is_linear else _PROVIDER_NODES)
    return list(zip(nodes, weights / weights.sum(), strict=True))


def over_new_providers(
    m: StrataMixture, theta: np.ndarray, totals: Totals, is_linear: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Averaged over the population of therapists or centres' effects, and not the trial's few."""
    if not m.provider_effect:
        return totals(m, theta)
    everyone, z = copy(m), m.layout.slices[f"{m.provider_effect}_z"]
    everyone.provider, theta, found = np.zeros_like(m.provider), theta.copy(), np.zeros(())
    for node, weight in provider_nodes(is_linear):
        theta[:, z] = node
        mass, own = totals(everyone, theta)
        found = found + weight * own
    return mass, np.asarray(found)


def averages(
    m: StrataMixture, theta: np.ndarray, measure: Measure, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `stratum_totals`, with a last axis for the `width` or fewer values of `measure`."""
    weight, takes = m.weight * m.in_group / (m.weight @ m.in_group), m.cells.takes
    masses, totals, strata = [], [], np.arange(len(takes))
    nodes = _NODES if m.x.size or m.trial.clusters or m.has_terms or m.provider_effect else 1
    size = max(len(takes) * len(m.arm), len(m.cells.design) * takes.size * nodes * width)
    for chunk in in_chunks(theta, size):
        shares, cell, base, term, column = m.predict(chunk)
        parts = [base] if term is None else [base + term[..., t] for t in range(term.shape[-1])]
        p, shift = m.in_cells(chunk), m.cause_shift(chunk)
        if shift is None:
            spread = [_on_nodes(m, shares, own, weight) for own in parts]
        else:
            shifts, places = _placed(shift, _CAUSE_NODES)
            spread = [_on_grid(m, shares, own, weight, places) for own in parts]
        points, mass = map(np.array, zip(*spread, strict=True))
        part = column * (term is not None)
        eta = cell[..., None] + np.moveaxis(points[part], 2, 0)[:, None]
        mass = np.moveaxis(mass[part, :, :, strata[:, None]], (0, 1), (2, 3))
        if shift is not None:
            # Every measure is linear in the causes' shares, so their mean at each node will do.
            assert isinstance(m.family, CompetingRisks)
            by_cause = mass @ m.family.cause_shares(p["profile"], shifts[:, None, None, None])
            mass = mass.sum(axis=-1)
            p["cause_shares"] = by_cause / np.where(mass == 0, 1.0, mass)[..., None]
        totals.append((mass[..., None, :] @ measure(eta, p))[..., 0, :])
        masses.append(mass[..., 0, :].sum(axis=-1))
    return np.concatenate(masses), np.concatenate(totals)
