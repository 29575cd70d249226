"""The appendix's code for R and Stata."""

import re
import shutil
import subprocess

import numpy as np
import plans
import pytest
from trials import quick_fit

import cace_pymc as cace
from cace_pymc.results.report import software
from cace_pymc.results.report.reported import Reported

ODD = 'y "$x`\\'
THERAPY = {"assigned": "rand_grp", "control": "usual care", "received": "n_sess"}
ADJUSTED = THERAPY | {"threshold": 6, "covariates": ["phq0", "sex_cd"]}


def simulated(builder, frame, **options):
    return builder, frame, frame.attrs["columns"] | options


def awkward():
    frame = plans.therapy()
    took = np.where(frame["n_sess"] >= 6, np.resize(["Yes", "yes "], 480), None)
    frame = frame.assign(**{ODD: frame["phq6"].fillna(-99)}, took=took)
    options = {"missing_codes": [-99], "blank_means": {"took": "no"}, "subset": {"sex_cd": "male"}}
    return cace.TwoArm, frame, THERAPY | {"received": "took", "outcome": ODD} | options


def therapy(builder=cace.TwoArm, **options):
    return builder, plans.therapy().eval("w = 1 + age_yr / 40"), ADJUSTED | options


VITAMIN_A = {"assigned": "assigned", "received": "received", "outcome": "survived", "counts": "n"}
CLUSTER = {"assigned": "grp_cd", "control": "usual care", "received": "att_yn", "outcome": "wt12"}
TRIALS = {
    "strata": lambda: therapy(outcome="phq6", randomised_within=["site_id", "sev_band"]),
    "binary, weighted": lambda: therapy(outcome="remit6", weights="w"),
    "timed": lambda: therapy(
        outcome="crisis_days", status="crisis_ev", randomised_within="site_id"
    ),
    "wide": lambda: therapy(cace.Longitudinal, outcome=["phq3", "phq6", "phq12"]),
    "rate": lambda: therapy(outcome="gp_n", exposure="w"),
    "clusters": lambda: (cace.TwoArm, plans.cluster(), CLUSTER | {"cluster": "prac_id"}),
    "counts": lambda: (cace.TwoArm, cace.datasets.vitamin_a(), VITAMIN_A),
    "awkward": awkward,
    "long": lambda: simulated(cace.Longitudinal, cace.simulate.longitudinal(200, random_seed=1)),
    "one visit": lambda: (
        cace.TwoArm,
        cace.simulate.longitudinal(200, dropout=0.1, random_seed=1),
        {"assigned": "arm", "received": "received", "outcome": "y", "id": "id"}
        | {"time": "visit", "visit": 2},
    ),
    "switching": lambda: simulated(cace.Switching, cace.simulate.switching(200, random_seed=1)),
    "dose": lambda: simulated(cace.Dose, cace.simulate.dose(random_seed=1), covariates=["x"]),
    "three arms": lambda: simulated(cace.MultiArm, cace.simulate.multi_arm(random_seed=1)),
    "two drugs": lambda: simulated(cace.HeadToHead, cace.simulate.head_to_head(random_seed=1)),
    "survivors": lambda: simulated(cace.Survivors, cace.simulate.survivors(random_seed=1)),
}


def appendix_of(name):
    builder, frame, options = TRIALS[name]()
    return frame, list(software.section([Reported(quick_fit(builder(frame, **options)), 0.95)]))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R, with estimatr and survival")
@pytest.mark.parametrize("name", TRIALS)
def test_r_gives_the_number_that_the_report_says(name, tmp_path):
    frame, (_, _, helper, *rest) = appendix_of(name)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    script = ['trial <- read.csv("trial.csv", check.names = FALSE)', *helper.content]
    for said, code, _ in zip(*[iter(rest)] * 3, strict=True):
        people = "print(if (is.null(fit$nevent)) nobs(fit) else fit$n)"
        script += [*code.content, people]
        (tmp_path / "run.R").write_text("\n".join(script))
        done = subprocess.run(["Rscript", "run.R"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        expected = re.search(r"should be (\S+), from (\S+) participants", said.content).groups()
        found = re.findall(r"\[1\] (\S+)", done.stdout)[-2:]
        assert list(map(float, found)) == pytest.approx(
            [float(own.replace(",", "")) for own in expected], rel=1e-4
        )


def test_statas_command_has_the_design():
    commands = appendix_of("strata")[1][-1].content
    assert "generate double cace_treated = 1 * (n_sess >= 6) if !missing(n_sess)" in commands
    assert "egen cace_group2 = group(site_id sev_band)" in commands
    assert commands[-2] == (
        "ivregress 2sls cace_y phq0 i.cace_group1 i.cace_group2 (cace_treated = cace_offered), "
        "vce(robust) small"
    )


def test_a_name_cannot_become_code():
    *_, in_r, in_stata = (block.content for block in appendix_of("awkward")[1])
    assert r'a$y <- d[["y \"$x`\\"]]' in in_r
    assert not set("$`\\") & set("".join(in_stata))
