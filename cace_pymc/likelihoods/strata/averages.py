"""Any function of the outcome's distribution, averaged over the people of each stratum."""

from collections.abc import Callable
from copy import copy

import numpy as np

from cace_pymc.families.base import Values
from cace_pymc.likelihoods.base import in_chunks
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.strata.model import StrataMixture

Measure = Callable[[np.ndarray, Values], np.ndarray]
"""From linear predictors and the family's other parameters, with its values on a new last axis."""

Totals = Callable[[StrataMixture, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""As `stratum_totals`."""

_NODES, _PROVIDER_NODES = 48, 7


def _on_nodes(
    m: StrataMixture, shares: np.ndarray, own: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, node) stand-ins for each row's `own` part of eta, and (draw, group, stratum, node)."""
    groups = len(m.cells.design)
    low, span = own.min(axis=1, keepdims=True), np.ptp(own, axis=1, keepdims=True)
    if not span.any():
        population = (m.group[:, None] == np.arange(groups)) * weight[:, None]
        return low, (shares @ population).transpose(1, 2, 0)[..., None]
    with compile_notice("the averages over covariates"):
        from cace_pymc.likelihoods.strata.nodes import spread

        step, out = (
            np.maximum(span, 1e-12) / (_NODES - 1),
            np.zeros((len(own), groups, len(shares), _NODES)),
        )
        spread(np.nan_to_num((own - low) / step, copy=False), shares, weight, m.group, out)
    return low + step * np.arange(_NODES), out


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
        points, mass = map(
            np.array, zip(*(_on_nodes(m, shares, own, weight) for own in parts), strict=True)
        )
        part = column * (term is not None)
        eta = cell[..., None] + np.moveaxis(points[part], 2, 0)[:, None]
        mass = mass[part, :, :, strata[:, None]].transpose(2, 3, 0, 1, 4)
        totals.append((mass[..., None, :] @ measure(eta, m.in_cells(chunk)))[..., 0, :])
        masses.append(mass[..., 0, :].sum(axis=-1))
    return np.concatenate(masses), np.concatenate(totals)
