import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from classical.trials import (
    class_size,
    expand,
    from_cells,
    make_trial,
    moment_cace,
    odin,
    switching,
    take,
    two_sided,
    visit_iv,
)
from linearmodels.iv import IV2SLS

from cace_pymc.classical.cross_section import estimates
from cace_pymc.classical.repeated import switching_estimates
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError


def test_dunns_equation_3():
    share = 128 / 236
    printed = (share * 13.32 + (1 - share) * 13.22 - 15.16) / share
    (found,) = moment_cace(odin()).itertuples()
    assert found.estimate == pytest.approx(printed)
    assert found.estimate == pytest.approx(-3.47, abs=0.01)
    assert found.se == pytest.approx(2.15, abs=0.01)


@pytest.mark.parametrize("missing", ["mar", "latent"])
def test_delta_method_matches_the_jackknife(missing):
    trial = expand(two_sided(3, n=500, messy=True))
    rows = np.arange(len(trial.arm))
    without = [moment_cace(take(trial, np.delete(rows, row)), missing).estimate[0] for row in rows]
    jackknife = np.sqrt((len(rows) - 1) * np.var(without))
    assert moment_cace(trial, missing).se[0] == pytest.approx(jackknife, rel=0.02)


def test_latent_ignorability_is_exact_in_a_population_where_mar_is_not():
    # Per 1,000: never-takers, compliers and always-takers, as (received, people, responding, risk).
    population = {
        0: [(0, 300, 0.5, 0.2), (0, 500, 0.9, 0.6), (1, 200, 0.6, 0.5)],
        1: [(0, 300, 0.5, 0.2), (1, 500, 0.8, 0.9), (1, 200, 0.6, 0.5)],
    }
    rows = [
        (arm, received, outcome, round(people * share))
        for arm, strata in population.items()
        for received, people, seen, risk in strata
        for outcome, share in [(1, seen * risk), (0, seen * (1 - risk)), (np.nan, 1 - seen)]
    ]
    arm, received, outcome, counts = zip(*rows, strict=True)
    trial = make_trial(arm, received, outcome, counts=counts)
    assert moment_cace(trial, "latent").estimate[0] == pytest.approx(0.3)
    offered, control = 0.3 * 0.2 + 0.7 * 420 / 520, 0.8 * 300 / 600 + 0.2 * 0.5
    assert moment_cace(trial, "mar").estimate[0] == pytest.approx((offered - control) / 0.5)


def test_both_estimators_agree_without_missing_outcomes():
    trial = two_sided(2, clusters=15)
    pd.testing.assert_frame_equal(moment_cace(trial, "latent"), moment_cace(trial, "mar"))


def test_only_the_arm_that_takes_another_treatment_is_undefined():
    cells = {(0, 0): (5, 5), (1, 1): (8, 2), (2, 2): (6, 4), (2, 1): (1, 1)}
    np.testing.assert_allclose(moment_cace(from_cells(cells)).estimate, [0.3, np.nan])


@pytest.mark.parametrize(("ratio", "clusters"), [(1.0, 0), (0.6, 0), (1.0, 40)])
def test_lagged_iv_matches_stacked_two_stage_least_squares(ratio, clusters):
    trial = switching(4, n=1000, gaps=0.2, clusters=clusters)
    person, visit = np.nonzero(trial.seen)
    arm, lag = trial.arm[person, None], trial.received.cumsum(axis=1)[person, visit]
    visits = np.eye(4)[visit]
    exposure = np.eye(5)[lag, 1:] * np.where(arm == 0, ratio, 1)
    oracle = IV2SLS(trial.outcome[person, visit], visits, exposure, visits * arm).fit(
        cov_type="clustered", clusters=trial.cluster[person] if clusters else person
    )
    found = visit_iv(trial, ratio)
    np.testing.assert_allclose(found.estimate, oracle.params[4:])
    units = clusters or 400
    np.testing.assert_allclose(
        found.se, oracle.std_errors[4:] * np.sqrt(units / (units - 1)), rtol=1e-4
    )


def test_unlagged_iv_is_wald_at_each_visit():
    trial = switching(5, messy=True)
    for visit, found in enumerate(visit_iv(trial, lagged=False).itertuples()):
        one = make_trial(
            trial.arm, trial.received[:, visit], trial.outcome[:, visit], counts=trial.counts
        )
        wald = moment_cace(one)
        assert (found.estimate, found.se) == pytest.approx((wald.estimate[0], wald.se[0]))


def test_unknown_receipt_that_the_history_settles_costs_nothing():
    trial = switching(6)
    received = trial.received.copy()
    received[received[:, 1] == 0, 0] = UNKNOWN
    received[received[:, 2] == 1, 3] = UNKNOWN
    pd.testing.assert_frame_equal(visit_iv(replace(trial, received=received)), visit_iv(trial))


def test_an_empty_visit_spoils_only_the_effects_that_need_it():
    trial = switching(7)
    trial = replace(trial, outcome=np.where(np.arange(4) == 2, np.nan, trial.outcome))
    assert visit_iv(trial).estimate.isna().tolist() == [False, False, True, True]
    assert visit_iv(trial, lagged=False).estimate.isna().tolist() == [False, False, True, False]


def test_class_size(reference):
    # The reference figures count a pupil whose class is not recorded as not yet treated.
    trial = class_size(reference("class_size.csv"))
    found = visit_iv(replace(trial, received=trial.received.clip(min=0)))
    assert found.estimate.round(1).tolist() == [5.5, 11.2, 6.8, 7.5]


def test_bad_arguments():
    with pytest.raises(ValueError, match="'mar' or 'latent'"):
        estimates(odin(), missing="mnar")
    with pytest.raises(ValueError, match="finite"):
        visit_iv(switching(1), np.nan)
    with pytest.raises(DataError, match="repeated outcomes"):
        switching_estimates(odin())
    with pytest.raises(DataError, match="one outcome"):
        estimates(switching(1))


def test_what_runs_in_every_fit_imports_no_statsmodels():
    code = (
        "import sys, cace_pymc.randomisation.over_time, cace_pymc.classical.describe;"
        "sys.exit('statsmodels' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
