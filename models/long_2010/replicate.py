"""Long, Little and Lin (2010): Table 4 and the identification regions, published beside ours."""

import pandas as pd

import cace_pymc as cace

# The paper's notation -> (treatment, reference, stratum).
EFFECTS = {
    "mu32 - mu31": ("B", "A", "A+B"),
    "mu32 - mu30": ("B", "control", "A+B"),
    "mu31 - mu30": ("A", "control", "A+B"),
    "mu22 - mu20": ("B", "control", "B"),
    "mu11 - mu10": ("A", "control", "A"),
}
# (lambda, assumption 4 made) -> mean, sd and 95% limits of each effect above; None if it lapses.
# fmt: off
TABLE_4 = {
    (1, False): [(-.26, .04, -.33, -.19), (.20, .05, .11, .29), (.46, .04, .37, .54),
                 (.17, .38, -.62, .83), (.58, .12, .31, .79)],
    (1, True): [(-.27, .03, -.33, -.20), (.20, .04, .12, .28), (.47, .04, .39, .54),
                None, (.56, .14, .26, .79)],
    (0.5, False): [(-.26, .04, -.33, -.18), (.20, .05, .11, .29), (.46, .04, .37, .54),
                   (.14, .47, -.85, .93), (.59, .14, .28, .82)],
    (0.5, True): [(-.27, .03, -.34, -.20), (.20, .04, .12, .28), (.47, .04, .39, .55),
                  None, (.55, .16, .21, .82)],
    (10, False): [(-.24, .04, -.30, -.18), (.20, .05, .12, .29), (.45, .04, .37, .52),
                  (.11, .15, -.19, .39), (.48, .08, .28, .63)],
    (10, True): [(-.25, .03, -.31, -.19), (.20, .04, .12, .28), (.45, .04, .38, .52),
                 None, (.43, .10, .21, .61)],
}
# fmt: on
REGIONS = {
    False: {"mu31 - mu30": (0.41, 0.51), "mu11 - mu10": (0.39, 0.79), "mu32 - mu30": (0.16, 0.23)},
    True: {"mu31 - mu30": (0.44, 0.50), "mu11 - mu10": (0.42, 0.73), "mu32 - mu30": (0.20, 0.20)},
}
SUMMARIES = ["mean", "sd", "lower", "upper"]


def model(strength, assumption_4):
    return cace.MultiArm(
        cace.datasets.three_arm(),
        assigned="arm",
        received="took",
        outcome="success",
        counts="n",
        priors="paper",
        prior_strength=strength,
        absent=["B"] if assumption_4 else [],
    )


def by_effect(table):
    differences = table.query("estimand == 'CACE' and scale == 'difference'")
    return differences.set_index(["treatment", "reference", "stratum"])


def table_4():
    rows = []
    for (strength, assumption_4), block in TABLE_4.items():
        fit = model(strength, assumption_4).fit(
            draws=5000, target_accept=0.99, random_seed=1, progressbar=False
        )
        ours = by_effect(fit.effects())
        for (name, key), published in zip(EFFECTS.items(), block, strict=True):
            if published:
                rows.append((strength, assumption_4, name, *published, *ours.loc[key, SUMMARIES]))
    ours = [f"our {name}" for name in SUMMARIES]
    return pd.DataFrame(rows, columns=["lambda", "assumption 4", "effect", *SUMMARIES, *ours])


def regions():
    rows = []
    for assumption_4, published in REGIONS.items():
        ours = by_effect(model(1, assumption_4).bounds())
        for name, limits in published.items():
            rows.append((assumption_4, name, *limits, *ours.loc[EFFECTS[name], ["lower", "upper"]]))
    columns = ["assumption 4", "effect", "lower", "upper", "our lower", "our upper"]
    return pd.DataFrame(rows, columns=columns)


if __name__ == "__main__":
    print(__doc__, table_4().round(3).to_string(index=False), sep="\n\n", end="\n\n")
    print(regions().round(3).to_string(index=False))
