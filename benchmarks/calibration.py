"""Simulation-based calibration (Talts et al. 2018) of each builder.

Parameters drawn from the prior generate a trial, and the trial is fitted under that prior. If the
sampler and likelihood are right, each true value's posterior rank is uniform.
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import kstest

import cace_pymc as cace
from cace_pymc.builders.base import specification_of
from cace_pymc.data.dose_levels import level_means
from cace_pymc.estimands.keys import is_main
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.priors import to_plain
from cace_pymc.sampling import nuts
from cace_pymc.studies.tasks import run_tasks, task_seeds

UNIT = "Normal(0, 0.5)"
SCALE = "LogNormal(0, 0.3)"
MIXTURE = {"share": "Dirichlet(8)", "effect": UNIT}
ADJUSTED = {"slope": UNIT, "compliance_slope": UNIT}
MEANS = MIXTURE | {"visit_mean": UNIT, "class_deviation": UNIT}
TRAJECTORY = MEANS | {"sigma": SCALE}
BETWEEN = "LogNormal(-1, 0.4)"
CLUSTERS = dict.fromkeys(("cluster_sd", "compliance_cluster_sd"), BETWEEN)
CHOICES = {"take_up": "Beta(8, 8)", "take_up_slope": UNIT, "selection": UNIT}
RESPONSE = {"response": "Beta(16, 3)"} | {
    f"response_{part}": UNIT for part in ("by_stratum", "if_treated", "after_gap", "slope")
}
SHAPES = dict.fromkeys(("shared_shape", "intercept_shape", "effect_shape"), "Normal(0, 0.15)")
CHAIN = ("intercept", "effect", "offer_effect", "alpha_0", "theta_t", "theta_0", "theta_y")


def template(name: str) -> Any:
    """A model whose design, covariates and missed visits every simulated trial shares."""
    simulate = cace.simulate
    options: dict[str, Any] = {"covariates": ["x"]}
    if name == "TwoArm":
        frame = simulate.two_arm(150, always_taker_share=0.2, follow_up=0.8, random_seed=0)
        priors = MIXTURE | ADJUSTED | {"intercept": UNIT, "sigma": SCALE}
        priors |= {"response": "Beta(8, 3)", "response_slope": UNIT}
        options["missing"] = "latent"
    elif name == "TwoArm-clusters":
        frame = simulate.two_arm(160, family="poisson", clusters=16, random_seed=0)
        priors = MIXTURE | ADJUSTED | CLUSTERS | {"intercept": UNIT}
    elif name in ("TwoArm-flexible", "TwoArm-ordinal", "TwoArm-survival"):
        family = name.removeprefix("TwoArm-")
        frame = simulate.two_arm(200, family=family, follow_up=0.9, random_seed=0)
        priors = MIXTURE | ADJUSTED | SHAPES | {"intercept": UNIT}
    elif name == "TwoArm-competing":
        frame = simulate.two_arm(200, family="competing_risks", follow_up=0.9, random_seed=0)
        priors = MIXTURE | ADJUSTED | SHAPES | {"intercept": UNIT, "cause_slope": UNIT}
        options["at"] = 0.3
    elif name == "Survivors":
        frame = simulate.survivors(250, follow_up=0.9, random_seed=0)
        priors = MIXTURE | ADJUSTED | {"intercept": UNIT, "survivor_gap": UNIT, "sigma": SCALE}
    elif name in ("TwoArm-slopes", "TwoArm-modifiers"):
        family = "flexible" if name == "TwoArm-slopes" else "poisson"
        frame = simulate.two_arm(200, family=family, always_taker_share=0.2, random_seed=0)
        priors = MIXTURE | ADJUSTED | {"intercept": UNIT, "slope_gap": UNIT}
        if family == "flexible":
            priors, options = priors | SHAPES, options | {"slopes": "by_stratum"}
        else:
            priors["effect_slope"] = UNIT
            options |= {"modifiers": "x", "exclusion": {"never-taker": UNIT, "always-taker": 0.2}}
    elif name == "TwoArm-exposure":
        frame = simulate.two_arm(150, family="negative_binomial", random_seed=0)
        frame["years"] = np.random.default_rng(0).uniform(0.2, 3, len(frame))
        priors = MIXTURE | ADJUSTED | {"intercept": UNIT, "alpha": SCALE}
        options["exposure"] = "years"
    elif name == "TwoArm-ignorable":
        frame = simulate.two_arm(150, always_taker_share=0.2, follow_up=0.9, random_seed=0)
        priors = MIXTURE | ADJUSTED | {"intercept": UNIT, "offer_effect": UNIT, "sigma": SCALE}
        options["principal_ignorability"] = True
    elif name == "TwoArm-therapists":
        frame = simulate.two_arm(160, therapists=8, random_seed=0)
        priors = MIXTURE | ADJUSTED | {"intercept": UNIT, "sigma": SCALE, "therapist_sd": BETWEEN}
    elif name == "TwoArm-centres":
        centres = {"clusters": 8, "cluster_effect_sd": 0.3, "always_taker_share": 0.2}
        frame, options = simulate.two_arm(200, family="bernoulli", **centres, random_seed=0), {}
        priors = MIXTURE | CLUSTERS | {"intercept": UNIT, "effect_cluster_sd": BETWEEN}
        priors["complier_cluster_sd"] = BETWEEN
    elif name == "Dose":
        frame = simulate.dose(200, sessions=3, follow_up=0.9, random_seed=0)
        priors = MIXTURE | ADJUSTED | {"sigma": SCALE, "sd_ratio": SCALE}
        priors |= dict.fromkeys(("intercept", "gap", "effect_curvature"), UNIT)
    elif name == "HeadToHead":
        frame = simulate.head_to_head(250, switch_share=(0.1, 0.1), random_seed=0)
        priors = MIXTURE | ADJUSTED | dict.fromkeys(("intercept", "gap", "untreated"), UNIT)
        priors["sigma"] = SCALE
    elif name == "MultiArm":
        frame = simulate.multi_arm(300, family="bernoulli", random_seed=0)
        priors, options = {"risk": "Beta(2, 2)", "share": "Dirichlet(4)"}, {}
    elif name == "Longitudinal":
        frame = simulate.longitudinal(100, always_taker_share=0.2, dropout=0.1, random_seed=0)
        priors = TRAJECTORY | ADJUSTED
    elif name == "Longitudinal-modifiers":
        frame = simulate.longitudinal(120, always_taker_share=0.2, dropout=0.1, random_seed=0)
        priors = TRAJECTORY | ADJUSTED | {"slope_gap": UNIT, "effect_slope": UNIT}
        options["modifiers"] = "x"
    elif name == "Longitudinal-options":
        frame = simulate.longitudinal(120, always_taker_share=0.2, dropout=0.1, random_seed=0)
        frame = frame.assign(site=frame["id"] % 12, half=frame["id"] % 5 < 2)
        priors = TRAJECTORY | ADJUSTED | CLUSTERS | RESPONSE
        priors |= {"sd_ratio": SCALE, "treated_sd_ratio": SCALE}
        options |= {"variance": "both", "missing": "latent", "cluster": "site", "effect_by": "half"}
    elif name == "Longitudinal-binary":
        frame = simulate.longitudinal(100, dropout=0.1, random_seed=0)
        frame["y"] = frame["y"].gt(0).astype(float).mask(frame["y"].isna())
        priors, options = MEANS | {"level_correlation": "Beta(3, 3)"}, {}
    elif name == "Switching-late":
        frame = simulate.longitudinal(120, complier_share=0.8, random_seed=0)
        wait = np.where(frame["arm"] == "control", np.minimum(frame["id"] % 5, 3), frame["id"] % 3)
        takes = frame["true_stratum"].eq("complier")
        frame["received"] = 1 * (takes & (frame["visit"] > wait))
        priors = TRAJECTORY | ADJUSTED | CHOICES | {"take_up_by_stratum": UNIT}
    elif name == "Switching-stops":
        frame = simulate.longitudinal(120, dropout=0.1, random_seed=0)
        frame["received"] = np.random.default_rng(0).integers(2, size=len(frame))
        frame.loc[frame["arm"].eq("treatment") & frame["id"].mod(2).eq(0), "received"] = 1
        priors = {name: prior for name, prior in TRAJECTORY.items() if name != "share"}
        priors, options = priors | CHOICES | {"slope": UNIT}, options | {"stops": True}
    elif name == "Switching":
        frame = simulate.switching(120, never_taker_share=0.1, dropout=0.05, random_seed=0)
        priors, options = TRAJECTORY, {}
    else:
        frame = simulate.markov(40, visits=3, rho=0.5, missed=0.15, random_seed=0)
        priors = dict.fromkeys((*CHAIN, "theta_c", "theta_yc", "gamma_0", "gamma_y"), UNIT)
        priors, options = priors | {"sigma": SCALE}, {"compliance_covariates": []}
        options["person_level"] = name == "Markov-level"
        if options["person_level"]:
            priors |= {"level_sd": SCALE, "theta_level": UNIT}
    return getattr(cace, name.split("-")[0])(
        frame, **(frame.attrs["columns"] | options), priors=priors
    )


def labels(layout: Any) -> list[list[str]]:
    return [parameter.labels() for parameter in layout.adjustable.values()]


def ranks(model: Any, length: int, index: int) -> dict[str, float] | None:
    """None if the trial shows too few strata for this model: a choice that rests on data alone."""
    analysis, (data_seed, fit_seed) = specification_of(model).analysis, task_seeds(0, index)
    layout, rng = analysis.likelihood.layout, np.random.default_rng(data_seed)
    truth = layout.draw_prior(1, rng)
    trial = replace(analysis.trial, **analysis.likelihood.simulate(truth[0], rng).parts())
    if trial.dose is not None:
        trial = replace(trial, dose=level_means(analysis.trial)[trial.received])
    priors = {name: to_plain(p.prior) for name, p in layout.adjustable.items()}
    if "offer_effect" in priors and Offer.of(analysis.options.exclusion).priors:
        del priors["offer_effect"]
    again = type(analysis)(trial, replace(analysis.options, priors=priors))
    if labels(again.likelihood.layout) != labels(layout):
        return None
    if hasattr(again.likelihood, "centre"):
        again.likelihood.centre = analysis.likelihood.centre
    if trial.dose is not None:
        # A dose model is centred on its own trial's doses, which would change the truth's meaning.
        again.likelihood.cells = analysis.likelihood.cells
        again.likelihood.sigma_design = analysis.likelihood.sigma_design
    settings = specification_of(model).settings(
        length, length // 2, 1, None, fit_seed, False, cores=1
    )
    draws = nuts.sample(again.likelihood, settings)[0][0]

    def values(theta: np.ndarray) -> dict[str, np.ndarray]:
        natural = again.likelihood.layout.to_natural(theta)
        found = {
            label: column
            for name, p in layout.adjustable.items()
            for label, column in zip(
                p.labels(), natural[name].reshape(len(theta), -1).T, strict=True
            )
        }
        effects = again.quantities(theta).estimand
        return found | {
            f"{q.key['estimand']} {row}": q.draws for row, q in enumerate(effects) if is_main(q.key)
        }

    true_values = values(truth)
    return {
        name: float((drawn < true_values[name]).mean()) for name, drawn in values(draws).items()
    }


def main() -> None:
    names = ["TwoArm", "TwoArm-clusters", "MultiArm", "Longitudinal", "Switching", "Markov"]
    names += ["Longitudinal-options", "Longitudinal-binary", "Switching-late", "Switching-stops"]
    names += ["Markov-level", "TwoArm-flexible", "TwoArm-ordinal", "TwoArm-survival"]
    names += ["TwoArm-exposure", "TwoArm-ignorable", "TwoArm-therapists", "TwoArm-centres"]
    names += ["Dose", "HeadToHead", "TwoArm-slopes", "TwoArm-modifiers", "Longitudinal-modifiers"]
    names += ["TwoArm-competing", "Survivors"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument(
        "--first", type=int, default=0, help="the first trial's number, which seeds it"
    )
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--builders", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    print("| builder | trials | quantities | KS p below 0.05 | least p, adjusted | in | coverage |")
    print("|---|---|---|---|---|---|---|")
    for name in arguments.builders:
        task, indices = (
            partial(ranks, template(name), arguments.draws),
            range(arguments.first, arguments.first + arguments.replicates),
        )
        results = run_tasks(
            task, indices, workers=arguments.workers, client=None, progressbar=False, description=""
        )
        rows = [row for _, row in results if row is not None]
        table = {quantity: np.array([row[quantity] for row in rows]) for quantity in rows[0]}
        p_values = np.array([kstest(column, "uniform").pvalue for column in table.values()])
        caces = np.array(
            [v for quantity, v in table.items() if quantity.startswith(("CACE", "SACE"))]
        )
        worst = list(table)[p_values.argmin()]
        coverage = (abs(caces - 0.5) < 0.475).mean()
        print(
            f"| {name} | {len(rows)} | {len(table)} | {(p_values < 0.05).sum()} | "
            f"{min(p_values.min() * len(table), 1):.2f} | {worst} | {coverage:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
