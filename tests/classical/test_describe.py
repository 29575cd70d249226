import numpy as np
import pandas as pd
import pytest
from classical.trials import class_size, expand, make_trial, odin, switching, two_sided
from hypothesis import given
from hypothesis import strategies as st

from cace_pymc.classical.describe import describe
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError


def test_dunns_totals():
    table = describe(odin())
    assert table[["arm", "received", "n", "n_outcome"]].to_numpy().tolist() == [
        ["control", "none", 191, 140],
        ["A", "none", 108, 59],
        ["A", "A", 128, 118],
    ]
    assert table["share"].round(2).tolist() == [1, 0.46, 0.54]
    assert table["share_outcome"].round(2).tolist() == [0.73, 0.55, 0.92]
    assert table["sd"].tolist() == pytest.approx([10.42, 9.35, 10.14])


def test_breakdown_matches_pandas_and_keeps_everyone():
    trial = expand(two_sided(1, messy=True))
    centre = np.resize(np.array(["site 10", "site 2", None]), len(trial.arm))
    table = describe(trial, ("centre", centre), baseline=True)
    assert table.columns[0] == "centre"
    assert table["centre"].dropna().unique().tolist() == ["site 2", "site 10"]
    assert table["n"].sum() == trial.participants
    rows = pd.DataFrame(
        {
            "centre": centre,
            "arm": np.array(trial.arms)[trial.arm],
            "received": np.array(["none", "A", "unknown"])[trial.received],
            "y": trial.outcome,
            "x": trial.covariates[:, 1],
        }
    )
    keys = ["centre", "arm", "received"]
    expected = rows.groupby(keys).agg(["mean", "std"])
    found = table.set_index(keys).loc[expected.index, ["mean", "sd", "x1_mean", "x1_sd"]]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_breakdown_names_and_lengths():
    trial = two_sided(1, n=20)
    table = describe(trial, ("arm", np.resize([10.5, 10.25, -2], 20)))
    assert table["by_arm"].unique().tolist() == [-2, 10.25, 10.5]
    with pytest.raises(DataError, match="3 labels for 20"):
        describe(trial, ("centre", [1, 2, 3]))


def test_visits_count_treated_unknown_and_newly_treated():
    received = [[0, UNKNOWN, 1], [0, 1, 1], [1, 1, 1]]
    trial = make_trial([0, 0, 1], received, [[2, np.nan, 4], [4, 5, 6], [1, 2, 3]])
    control = describe(trial, cumulative=True).query("arm == 'control'")
    assert control["n_outcome"].tolist() == [2, 1, 2]
    assert control["mean"].tolist() == [3, 5, 5]
    assert control["n_treated"].tolist() == [0, 1, 2]
    assert control["n_unknown_receipt"].tolist() == [0, 1, 0]
    assert control["n_newly_treated"].tolist() == [0, 1, 1]
    assert "n_newly_treated" not in describe(trial)


def test_class_size_switches(reference):
    table = describe(class_size(reference("class_size.csv")), cumulative=True)
    control = table.query("arm == 'control'")
    assert control["n_newly_treated"].tolist() == [0, 248, 108, 112]
    assert control["n_unknown_receipt"].iloc[-1] == 2113


@given(st.integers(0, 999), st.sampled_from([two_sided, switching]))
def test_counts_equal_expanded_rows(seed, simulate):
    trial = simulate(seed, n=40, messy=True)
    options = {"baseline": True, "cumulative": True}
    pd.testing.assert_frame_equal(describe(trial, **options), describe(expand(trial), **options))
