"""Files and reports without data hold no figure for fewer than five people."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trials import model_of, quick_fit

import cace_pymc as cace
from cace_pymc.data.baseline import characteristics
from cace_pymc.results import small_cells

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")


def with_one_treated_control(family):
    frame = cace.simulate.two_arm(120, family=family, random_seed=1)
    alone = frame.index[frame["arm"] == "control"][0]
    frame.loc[alone, ["received", "x"]] = 1, 1.234567
    return frame, alone


@pytest.mark.parametrize("family", ["normal", "survival"])
def test_someone_alone_in_a_group_is_not_in_the_file_or_the_report(family, tmp_path):
    frame, alone = with_one_treated_control(family)
    frame.loc[alone, "y"] = 2.345678
    fit = quick_fit(model_of(cace.TwoArm, frame, covariates=["x"]), draws=20)
    secrets = ["1.234567", "2.345678", *[f"{frame['y'].max():.6f}"[:-1]] * (family == "survival")]
    for include_data in (True, False):
        fit.save(tmp_path / "fit.nc", include_data=include_data)
        with h5py.File(tmp_path / "fit.nc") as file:
            text = json.dumps(json.loads(file.attrs["cace_pymc"])["account"])
        assert [secret in text for secret in secrets] == [include_data] * len(secrets)
    fit.report(tmp_path / "a.html", include_data=False)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "(n = 1)" not in page and "not anonymisation" in page and "residuals" not in page
    pd.testing.assert_frame_equal(cace.load(tmp_path / "fit.nc").effects(), fit.effects())


def test_every_builder_has_a_main_table_without_data(case, tmp_path):
    tables = []
    for include_data in (True, False):
        case.fit.report(tmp_path / "a.md", include_data=include_data)
        tables.append((tmp_path / "a.md").read_text("utf-8").splitlines()[:-1])
    assert tables[0] == tables[1]


@pytest.mark.parametrize("family", ["bernoulli", "ordinal", "survival", "poisson"])
def test_a_few_events_in_an_arm_are_withheld(family, tmp_path):
    frame = cace.simulate.two_arm(100, family=family, random_seed=1)
    column, controls = "event" if family == "survival" else "y", frame["arm"] == "control"
    low, high = frame[column].min(), frame[column].max()
    frame.loc[controls, column] = [1 if family == "poisson" else high] * 2 + [low] * (
        controls.sum() - 2
    )
    more = {"exposure": "t"} if family == "poisson" else {}
    frame.attrs["columns"].pop("at", None)
    fit = quick_fit(model_of(cace.TwoArm, frame.assign(t=1.0), **more), draws=20)
    (row,) = (r for r in small_cells.suppressed(fit._record.account).flow if r["arm"] == "control")
    assert {name for name, value in row.items() if value is not None} == {
        *("arm", "received", "n", "share", "n_outcome", "share_outcome")
    }
    fit.report(tmp_path / "a.md", include_data=False)
    assert "withheld" in (tmp_path / "a.md").read_text("utf-8")


@given(st.lists(st.integers(0, 12), min_size=2, max_size=4).filter(any), st.integers(0, 99))
def test_no_small_count_is_shown_or_left_to_subtraction(sizes, seed):
    trial = model_of(cace.TwoArm, cace.simulate.two_arm(60, random_seed=1))._analysis.trial
    codes = np.random.default_rng(seed).permutation(
        np.resize(np.repeat(range(len(sizes)), sizes), 60)
    )
    variables = {"site": pd.Categorical(codes), "flag": 1.0 * (codes == 0)}
    table = small_cells._baseline(characteristics(trial, variables))
    for column, group in enumerate(table["groups"]):
        for name in variables:
            cells = [row["cells"][column][0] for row in table["rows"] if row["name"] == name]
            shown = [cell for cell in cells if cell is not None]
            assert not any(0 < cell < 5 for cell in shown)
            assert cells.count(None) > 1 or not 0 < group["n"] - sum(shown) < 5
