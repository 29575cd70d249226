"""Checks that the chains describe the posterior."""

import numpy as np
import xarray as xr

from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, NOT_RUN, Finding, judge
from cace_pymc.results.tables.mixing import r_hat as r_hat_of
from cace_pymc.results.tables.summaries import is_constant

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_MCSE_PER_SD = 0.1
MAX_DIVERGENT_SHARE = 0.001
MAX_SATURATED_SHARE = 0.01
MIN_BFMI = 0.3
R_HAT_BETWEEN_MODES = 1.2
R_HAT_WITHIN_A_MODE = 1.1


def mixing(scope: str, labels: list[str], values: np.ndarray, table: np.ndarray) -> list[Finding]:
    """Judge `summaries.convergence`'s table by its worst quantity."""
    longer = f"Run longer: fit(draws={4 * max(values.shape[1], 250)}, tune=2000)."
    r_hat, bulk, tail, mcse = table.T
    with np.errstate(invalid="ignore", divide="ignore"):
        relative_error = mcse / [values[..., k].std() for k in range(len(mcse))]
    rules = [
        ("R-hat", r_hat, 1, MAX_R_HAT, "Largest R-hat is {:.3f}"),
        ("bulk ESS", bulk, -1, MIN_ESS, "Smallest bulk ESS is {:.0f}"),
        ("tail ESS", tail, -1, MIN_ESS, "Smallest tail ESS is {:.0f}"),
        ("MCSE", relative_error, 1, MAX_MCSE_PER_SD, "Largest MCSE is {:.3f} sd"),
    ]
    findings = []
    for check, figures, direction, limit, wording in rules:
        if np.isnan(figures).all():
            finding = f"{check} of the {scope} cannot be computed."
            remedy = "Run at least two chains: fit(chains=4)." if len(values) < 2 else longer
            findings.append(Finding(check, scope, FAIL, finding, remedy))
            continue
        worst = int(np.nanargmax(direction * figures))
        finding = f"{wording.format(figures[worst])}, for {labels[worst]} (limit {limit})."
        findings.append(
            judge(check, scope, direction * figures[worst] > direction * limit, finding, longer)
        )
    return findings


def for_own_sampler(found: Finding) -> Finding:
    """`fit()` would sample the builder's model, without whatever the user added to it."""
    return found._replace(remedy=found.remedy.replace(" fit(", " pm.sample("))


def modes(labels: list[str], values: np.ndarray, r_hat: np.ndarray) -> Finding:
    """Chains that each look settled but disagree with one another are in different modes."""
    check = "chains in different modes"
    if len(values) < 2:
        return Finding(check, "sampler", NOT_RUN, "One chain cannot reveal a second mode.")
    for worst in np.argsort(-np.nan_to_num(r_hat)):
        if not r_hat[worst] > R_HAT_BETWEEN_MODES:
            break
        chains = values[:, :, worst]
        halves = chains[:, : chains.shape[1] // 2 * 2].reshape(len(chains), 2, -1)
        if all(is_constant(h) or r_hat_of(h) < R_HAT_WITHIN_A_MODE for h in halves):
            means = ", ".join(f"{mean:.3g}" for mean in chains.mean(axis=1))
            return Finding(
                check,
                "sampler",
                FAIL,
                f"The chains settled in different places: {labels[worst]} averages {means}.",
                "More draws will not help: the data fit more than one account of the hidden "
                "classes. Assume the exclusion restriction, add covariates that predict "
                "compliance, or use more informative priors.",
            )
    return judge(check, "sampler", False, "No sign of chains settled apart.", "")


def sampler(statistics: xr.Dataset | None, max_tree_depth: int) -> list[Finding]:
    """Divergences, tree depth and E-BFMI, under the names of any of PyMC's samplers."""

    def statistic(*names: str) -> np.ndarray | None:
        found = [name for name in names if statistics is not None and name in statistics]
        return statistics[found[0]].to_numpy() if statistics is not None and found else None

    diverging, energy = statistic("diverging"), statistic("energy")
    saturated = statistic("reached_max_treedepth", "maxdepth_reached")
    if saturated is None and (depth := statistic("tree_depth", "depth")) is not None:
        saturated = depth >= max_tree_depth
    return [
        Finding(check, "sampler", NOT_RUN, "Not recorded by this sampler, or not applicable to it.")
        if values is None
        else rule(check, values)
        for check, values, rule in (
            ("divergences", diverging, _divergences),
            ("tree depth", saturated, _tree_depth),
            ("E-BFMI", energy, _energy),
        )
    ]


def _divergences(check: str, diverging: np.ndarray) -> Finding:
    return judge(
        check,
        "sampler",
        bool(diverging.any()),
        f"{diverging.sum()} of {diverging.size} transitions diverged.",
        "Take smaller steps: fit(target_accept=0.99). If they persist, the data say little about "
        "some parameter: simplify the model or tighten its prior.",
        FAIL if diverging.mean() > MAX_DIVERGENT_SHARE else CAUTION,
    )


def _tree_depth(check: str, saturated: np.ndarray) -> Finding:
    return judge(
        check,
        "sampler",
        saturated.mean() > MAX_SATURATED_SHARE,
        f"{saturated.mean():.1%} of transitions reached the depth limit.",
        "This slows sampling without biasing it. A longer warm-up, fit(tune=2000), often helps.",
        CAUTION,
    )


def _energy(check: str, energy: np.ndarray) -> Finding:
    with np.errstate(invalid="ignore", divide="ignore"):
        least = (np.mean(np.diff(energy, axis=1) ** 2, axis=1) / energy.var(axis=1, ddof=1)).min()
    return judge(
        check,
        "sampler",
        not least >= MIN_BFMI,
        f"Smallest E-BFMI is {least:.2f} (limit {MIN_BFMI}).",
        "The sampler struggles to reach the tails: tighten the priors on scales, or simplify.",
    )
