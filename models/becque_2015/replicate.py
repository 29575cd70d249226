"""Becque, White and Haggard (2015): published figures beside ours, on SIMULATED data."""

import argparse

import pandas as pd

import cace_pymc as cace

# The CACE by visit in Table II, with its 95% interval.
TABLE_II = [
    (-11.6, -14.0, -9.2),
    (-7.2, -10.1, -4.4),
    (-1.4, -4.2, 1.4),
    (-0.1, -3.5, 3.3),
    (-0.8, -3.9, 2.4),
]


def target_shaped(robust):
    frame = cace.datasets.target()
    model = cace.Switching(frame, **frame.attrs["columns"], robust=robust)
    fit = model.fit(random_seed=1, progressbar=False)
    ours = fit.effects().query("estimand == 'CACE'")[["time", "mean", "lower", "upper"]]
    published = pd.DataFrame(TABLE_II, columns=["paper", "paper lower", "paper upper"])
    iv = model.classical().query("method == 'IV'")["estimate"].to_numpy()
    return pd.concat([pd.DataFrame(ours).assign(iv=iv), published], axis=1)


def section_6(replicates, priors, robust, checkpoint):
    study = cace.study(
        cace.simulate.switching,
        cace.Switching,
        replicates=replicates,
        builder_options={"priors": priors, "robust": robust},
        checkpoint=checkpoint,
        chains=2,
        tune=300,
        draws=1000,
    )
    caces = pd.DataFrame(study.query("estimand == 'CACE'")).set_index("time")
    model, iv = (caces[caces["method"] == method] for method in ("model", "IV"))
    columns = ["truth", "bias", "bias_mcse", "coverage", "coverage_mcse", "empirical_se", "rmse"]
    table = model[[*columns, "failed", "unconverged"]].assign(
        iv_bias=iv["bias"], iv_coverage=iv["coverage"], iv_se=iv["empirical_se"]
    )
    return table.assign(se_ratio=table["empirical_se"] / table["iv_se"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50, help="the paper has 1000")
    parser.add_argument("--priors", choices=["paper"], help="default: the package's own")
    parser.add_argument("--robust", action="store_true", help="randomisation-based effects")
    parser.add_argument("--checkpoint", help="a file from which the study can resume")
    arguments = parser.parse_args()
    print(__doc__, "\nOne trial shaped like TARGET, whose true effects are Table II's:", sep="\n")
    print(target_shaped(arguments.robust).round(1).to_string(index=False))
    print("\nSection 6. Paper: bias at most 0.1, coverage near 0.95, SE 0.80 to 0.85 of IV's.")
    print(section_6(**vars(arguments)).round(3).to_string())


if __name__ == "__main__":
    main()
