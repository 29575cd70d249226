"""Gao, Brown and Elliott (2013): Tables IV and V, published beside ours, on SIMULATED data."""

import argparse

import pandas as pd

import cace_pymc as cace

# (estimand, month) -> the median estimate and the coverage over 50 simulated trials.
PUBLISHED = {
    ("CACE", 1): (-0.6, 0.94),
    ("CACE", 3): (-0.9, 0.92),
    ("CACE", 6): (-1.2, 0.92),
    ("CACE", 12): (-1.7, 0.90),
    ("NACE", 1): (1.3, 0.92),
    ("NACE", 3): (1.6, 0.90),
    ("NACE", 6): (0.0, 0.94),
    ("NACE", 12): (-0.2, 0.90),
    ("compliance_slope[female]", None): (0.8, 0.94),
    ("compliance_slope[baseline]", None): (0.8, 0.92),
    ("theta_y", None): (2.1, 0.90),
    ("theta_c", None): (-1.1, 0.88),
    ("theta_yc", None): (1.6, 0.96),
}
OURS = ["truth", "median", "median_mcse", "coverage", "coverage_mcse", "failed", "unconverged"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--draws", type=int, help="for each chain")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--priors", choices=["paper"], help="default: the package's own")
    parser.add_argument("--checkpoint", help="a file from which the study can resume")
    options = vars(parser.parse_args())
    builder_options = {"priors": options.pop("priors"), "robust": False, "person_level": False}
    study = cace.study(
        cace.simulate.markov, cace.Markov, builder_options=builder_options, **options
    )
    ours = {
        (row["estimand"], row["time"]): row
        for _, row in study.iterrows()
        if row["method"] == "model"
    }
    rows = [
        (name, month or "", *ours[name, month][OURS], *paper)
        for (name, month), paper in PUBLISHED.items()
    ]
    columns = ["estimand", "month", *OURS, "paper median", "paper coverage"]
    print(__doc__, pd.DataFrame(rows, columns=columns).round(2).to_string(index=False), sep="\n\n")


if __name__ == "__main__":
    main()
