"""Three simulated trials as a trials unit would have them, each with its analysis plan."""

import numpy as np
import pandas as pd

THERAPY = """
title = "Therapy for depression (simulated)"
data = "trial.csv"
seed = 1
length = "short"
p_values = true
multiplicity = "holm"

[trial]
assigned = "rand_grp"
control = "usual care"
received = "n_sess"
threshold = 6
randomised_within = ["site_id", "sev_band"]
covariates = ["phq0"]
characteristics = ["age_yr", "sex_cd"]
better = "lower"

[trial.labels]
rand_grp = "Arm"
n_sess = "Sessions attended"
site_id = "Site"
sev_band = "Severity"
age_yr = "Age [years]"
sex_cd = "Sex"
phq0 = "PHQ-9 at baseline [points]"
phq3 = "PHQ-9 at 3 months [points]"
phq6 = "PHQ-9 at 6 months [points]"
phq12 = "PHQ-9 at 12 months [points]"
gad6 = "GAD-7 at 6 months [points]"
remit6 = "Remission"
crisis_days = "Time to crisis contact [days]"
crisis_ev = "Crisis contact"
gp_n = "Visits to the GP"
eq5d12 = "EQ-5D index"

[[outcomes]]
role = "primary"
outcome = "phq6"
subgroups = ["sev_band"]
modifiers = "phq0"
sensitivity = true
standardise_by = "phq0"
decimals = 1

[[outcomes]]
role = "secondary"
model = "longitudinal"
outcome = ["phq3", "phq6", "phq12"]

[[outcomes]]
role = "secondary"
outcome = "gad6"

[[outcomes]]
role = "secondary"
outcome = "remit6"
better = "higher"

[[outcomes]]
role = "secondary"
outcome = "crisis_days"
status = "crisis_ev"
at = [365]

[[outcomes]]
role = "secondary"
outcome = "gp_n"
family = "negative_binomial"

[[outcomes]]
role = "secondary"
outcome = "eq5d12"
better = "higher"
"""

CLUSTER = """
title = "Weight management in general practice (simulated)"
data = "trial.csv"
seed = 1
length = "short"

[trial]
assigned = "grp_cd"
control = "usual care"
received = "att_yn"
cluster = "prac_id"
covariates = ["wt0"]

[trial.labels]
grp_cd = "Arm"
att_yn = "Attended"
prac_id = "Practice"
wt0 = "Weight at baseline [kg]"

[[outcomes]]
name = "Weight at 12 months [kg]"
outcome = "wt12"
better = "lower"
"""

NON_INFERIORITY = """
title = "A shorter course of antibiotics (simulated)"
data = "trial.csv"
seed = 1
length = "short"

[trial]
assigned = "trt_arm"
control = "long course"
received = "took_short"
labels = { trt_arm = "Arm", took_short = "Took the short course", fail28 = "Treatment failure" }

[[outcomes]]
outcome = "fail28"
margin = 0.1
sensitivity = true
"""


def _with_gaps(rng, values, share):
    return pd.Series(values).mask(rng.random(len(values)) < share)


def therapy(n=480):
    rng = np.random.default_rng(1)
    phq0 = rng.normal(16, 4, n).round()
    frame = pd.DataFrame({"site_id": rng.choice(["North", "South", "West"], n), "phq0": phq0})
    frame["sev_band"] = np.where(phq0 > 16, "severe", "moderate")
    is_offered = frame.groupby(["site_id", "sev_band"]).cumcount() % 2 == 1
    would_attend = np.where(rng.random(n) < 0.65, rng.integers(6, 13, n), rng.integers(0, 6, n))
    sessions = would_attend * is_offered
    treated, level = sessions >= 6, 0.6 * phq0 + rng.normal(0, 3, n)
    for month, lost in ((3, 0.08), (6, 0.15), (12, 0.22)):
        score = level - 3 * treated + rng.normal(0, 2.5, n)
        frame[f"phq{month}"] = _with_gaps(rng, score.round(1), lost)
    crisis = rng.exponential(700 * (1 + 0.7 * treated))
    followed = np.minimum(rng.exponential(2000, n), 400)
    return frame.assign(
        rand_grp=np.where(is_offered, "therapy", "usual care"),
        n_sess=sessions,
        age_yr=rng.normal(42, 12, n).round(),
        sex_cd=rng.choice(["female", "male"], n),
        gad6=_with_gaps(rng, (level - 2 * treated + rng.normal(0, 3, n)).round(1), 0.15),
        remit6=frame["phq6"].lt(7).map({True: "Yes", False: "No"}).mask(frame["phq6"].isna()),
        crisis_days=np.ceil(np.minimum(crisis, followed)),
        crisis_ev=np.where(crisis < followed, "Yes", "No"),
        gp_n=rng.negative_binomial(3, 3 / (3 + 4 - treated)),
        eq5d12=_with_gaps(rng, (0.6 + 0.05 * treated + rng.normal(0, 0.15, n)).round(3), 0.2),
    )


def cluster(practices=18):
    rng = np.random.default_rng(2)
    practice = np.repeat(np.arange(practices), rng.integers(12, 40, practices))
    n, is_offered = len(practice), practice % 2 == 1
    attended, before = is_offered & (rng.random(n) < 0.7), rng.normal(95, 12, n).round(1)
    after = before - 4 * attended + rng.normal(0, 1.5, practices)[practice] + rng.normal(0, 5, n)
    return pd.DataFrame(
        {
            "prac_id": practice + 101,
            "grp_cd": np.where(is_offered, "programme", "usual care"),
            "att_yn": 1 * attended,
            "wt0": before,
            "wt12": _with_gaps(rng, after.round(1), 0.12),
        }
    )


def non_inferiority(n=900):
    rng = np.random.default_rng(3)
    is_offered = np.arange(n) % 2 == 1
    return pd.DataFrame(
        {
            "trt_arm": np.where(is_offered, "short course", "long course"),
            "took_short": 1 * (is_offered & (rng.random(n) < 0.85)),
            "fail28": _with_gaps(rng, 1.0 * (rng.random(n) < 0.12), 0.05),
        }
    )


PLANS = {
    "therapy": (therapy, THERAPY),
    "cluster": (cluster, CLUSTER),
    "non-inferiority": (non_inferiority, NON_INFERIORITY),
}


def written(name, folder):
    """The plan's path, and its data."""
    make, text = PLANS[name]
    make().to_csv(folder / "trial.csv", index=False)
    (folder / "plan.toml").write_text(text, "utf-8")
    return folder / "plan.toml", make()
