"""Dunn et al. (2003): published figures beside ours, on data RECONSTRUCTED from Tables 1-3."""

import pandas as pd

import cace_pymc as cace

# Estimate and standard error under compliance definitions A and B.
PUBLISHED = {
    "moment CACE": {"A": (-3.47, 2.22), "B": (-2.73, 1.65)},
    "4(b) problem-solving": {"A": (-5.48, 2.99), "B": (-3.89, 1.64)},
    "4(b) psychoeducation": {"A": (-4.45, 2.83), "B": (-3.45, 2.60)},
    "4(c) common effect": {"A": (-5.27, 2.05), "B": (-3.79, 1.70)},
    "offer's effect fixed at -2.5": {"A": (-3.18, 3.66)},
    "offer's effect fixed at +2.5": {"A": (-6.04, 1.73)},
    "offer's effect estimated": {"A": (-5.81, 3.75), "B": (-4.13, 5.07)},
    "equal effects": {"A": (-2.51, 1.02), "B": (-2.46, 1.02)},
}
EXCLUSIONS = {
    "4(c) common effect": True,
    "offer's effect fixed at -2.5": -2.5,
    "offer's effect fixed at +2.5": 2.5,
    "offer's effect estimated": False,
    "equal effects": "equal",
}
# Table 4's logL and AIC under definition A.
FIT_STATISTICS = {
    "centre": (-1268.73, 2593.46),
    "treatment_type": (-1272.20, 2588.40),
    None: (-1272.33, 2586.66),
}


def odin(definition, **options):
    received = {"A": "attended", "B": "started"}[definition]
    roles = {"assigned": "arm", "received": received, "outcome": "bdi6"}
    return cace.TwoArm(cace.datasets.odin(), **roles, covariates=["bdi0", "centre"], **options)


def our_estimate(name, definition):
    if name == "moment CACE":
        return odin(definition).classical().query("method == 'moment'").iloc[0]
    if name in EXCLUSIONS:
        return odin(definition, exclusion=EXCLUSIONS[name]).maximum_likelihood().effects().iloc[0]
    effects = odin(definition, effect_by="treatment_type").maximum_likelihood().effects()
    return effects[effects["group"].str.lower() == name.removeprefix("4(b) ")].iloc[0]


def main():
    print(__doc__, end="\n\n")
    rows = [
        (name, definition, *published, *our_estimate(name, definition)[["estimate", "se"]])
        for name, by_definition in PUBLISHED.items()
        for definition, published in by_definition.items()
    ]
    columns = ["figure", "compliance", "paper", "paper SE", "ours", "our SE"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False), end="\n\n")

    rows = []
    for effect_by, (log_likelihood, aic) in FIT_STATISTICS.items():
        ours = odin("A", effect_by=effect_by).maximum_likelihood()
        paper = (round(aic / 2 + log_likelihood), log_likelihood)
        rows.append((effect_by or "common", *paper, ours.n_parameters, ours.log_likelihood))
    columns = ["effects by", "paper parameters", "paper logL", "our parameters", "our logL"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
