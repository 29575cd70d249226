import numpy as np
import pandas as pd
import pytest

from cace_pymc.errors import DataError, DataWarning


@pytest.mark.parametrize(
    "covariates", [["age", "centre"], "age + centre", "~ age + C(centre)", "0 + age + centre"]
)
def test_lists_and_formulas_agree(frame, read, covariates):
    trial = read(frame, covariates=covariates)
    assert trial.covariate_names == ("age", "centre[Málaga]", "centre[Zürich]")
    expected = np.column_stack([frame.age, frame.centre == "Málaga", frame.centre == "Zürich"])
    np.testing.assert_array_equal(trial.covariates, expected)
    np.testing.assert_array_equal(trial.compliance_covariates, expected)


def test_compliance_covariates_can_differ_or_be_none(frame, read):
    assert read(frame, covariates="age", compliance_covariates=[]).compliance_covariates.size == 0
    trial = read(frame, compliance_covariates="age")
    assert (trial.covariates.shape, trial.compliance_covariate_names) == ((12, 0), ("age",))


def test_numeric_codes_are_linear_with_a_note_unless_declared(frame, read):
    frame["site"] = [1, 2, 10] * 4
    linear = read(frame, covariates="site")
    assert linear.covariate_names == ("site",)
    assert any("C(site)" in note for note in linear.notes)
    for trial in (
        read(frame, covariates="C(site)"),
        read(frame.astype({"site": "category"}), covariates="site"),
    ):
        assert trial.covariate_names == ("site[2]", "site[10]")


def test_names_with_spaces_accents_or_the_name_of_a_function(frame, read):
    frame = frame.assign(**{"âge (ans)": frame.age, "scale": frame.age})
    for covariates in ("âge (ans)", ["Age (ans)"], "`âge (ans)`"):
        assert read(frame, covariates=covariates).covariates[:, 0].tolist() == frame.age.tolist()
    for formula in ("np.log(`âge (ans)`)", "np.log(scale)"):
        assert read(frame, covariates=formula).covariates[:, 0] == pytest.approx(np.log(frame.age))


@pytest.mark.parametrize("covariates", ["center2", ["age", "centr"], "age + cenre"])
def test_a_misspelt_name_suggests_the_nearest(frame, read, covariates):
    with pytest.raises(DataError, match="Did you mean 'centre'"):
        read(frame, covariates=covariates)


def test_formulas_do_not_see_the_callers_variables(frame, read):
    weight = frame.age * 2  # noqa: F841
    with pytest.raises(DataError, match="no column 'weight'"):
        read(frame, covariates="age + I(weight)")
    with pytest.raises(DataError, match="may hold only"):
        read(frame, covariates="recoded(age)")


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("np.log(age - 31.5)", "undefined in rows 0, 5"),
        ("y ~ age", "right-hand side only"),
        ("age + (", "can be evaluated"),
        ("C(centre, levels=['Leeds', 'Zürich'])", "can be evaluated"),
        ("age + z", "both as assigned"),
        (["d"], "both as received"),
        ("np.log(y)", "both as outcome"),
        ("one", "'one' is constant"),
        ("word", "'word' is constant"),
        (["age", "months"], "'months' is collinear with 'age'"),
        (["centre", "swiss"], r"'swiss' is collinear with 'centre\[Zürich\]'"),
        ("offered", "determine the assigned arm"),
        ("sessions", "determine the treatment received"),
        ("spoilt", "'<30' in row 0"),
        ("endless", "infinite.*row 0"),
    ],
)
def test_unusable_covariates(frame, read, covariates, message):
    frame = frame.assign(one=0.1, word="a", months=12 * frame.age + 6, swiss=[1, 0, 0] * 4)
    frame = frame.assign(offered=1 - frame.z, sessions=6 * frame.d)
    frame = frame.assign(spoilt=["<30", *frame.age[1:]], endless=[np.inf, *frame.age[1:]])
    with pytest.raises(DataError, match=message):
        read(frame, covariates=covariates)


def test_units_do_not_make_covariates_look_collinear(frame, read):
    frame = frame.assign(tiny=frame.age * 1e-12, huge=1e9 + frame.age**2)
    assert read(frame, covariates=["tiny", "huge"]).covariate_names == ("tiny", "huge")


@pytest.mark.parametrize("covariates", [["age", "centre"], "age + centre"])
def test_missing_covariates_are_counted_or_imputed(frame, read, covariates):
    frame.loc[[1, 7], "age"] = np.nan
    frame.loc[3, "centre"] = None
    with pytest.raises(DataError, match=r"'age' for 2 participants \(rows 1, 7\).*impute=True"):
        read(frame, covariates=covariates)
    trial = read(frame, covariates=covariates, impute=True)
    terms = dict(zip(trial.covariate_names, trial.covariates.T, strict=True))
    assert terms["age"] == pytest.approx(frame.age.fillna(frame.age.mean()))
    assert np.flatnonzero(terms["age[missing]"]).tolist() == [1, 7]
    assert np.flatnonzero(terms["centre[missing]"]).tolist() == [3]


def test_imputation_is_weighted_and_shares_identical_indicators(frame, read):
    frame = frame.assign(n=range(1, 13), square=frame.age**2)
    frame.loc[[1, 7], ["age", "square"]] = np.nan
    trial = read(frame, covariates=["age", "square"], counts="n", impute=True)
    known = frame.dropna()
    assert trial.covariate_names == ("age", "square", "age[missing]")
    assert trial.covariates[1, 0] == pytest.approx(np.average(known.age, weights=known.n))


def test_a_level_with_one_person_warns(frame, read):
    frame.loc[0, "centre"] = "Zurich"
    with pytest.warns(DataWarning, match="only one participant at 'Zurich'"):
        assert len(read(frame, covariates="centre").covariate_names) == 3


def test_a_covariate_that_predicts_compliance_perfectly_warns(frame, read):
    frame = frame.assign(n=10, keen=[0, 1] * 3 + frame.d[6:].tolist())
    with pytest.warns(DataWarning, match="'keen' predicts compliance perfectly"):
        read(frame, covariates="keen", counts="n")
    assert read(frame, covariates="keen", compliance_covariates=[], counts="n").participants == 120


def test_ids_and_dates_are_not_covariates(frame, read):
    many = frame.loc[frame.index.repeat(20)]
    with pytest.raises(DataError, match="240 levels"):
        read(many.assign(name=[f"P{i}" for i in range(240)]), covariates="name")
    with pytest.raises(DataError, match="holds dates"):
        read(many.assign(born=pd.date_range("1970-01-01", periods=240)), covariates="born")
