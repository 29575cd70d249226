import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from cace_pymc.data import load_table
from cace_pymc.errors import DataError, DataWarning


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype({"z": "category", "d": "boolean", "centre": "category"}),
        lambda f: f.astype({"z": "bool[pyarrow]", "y": "float32"}),
        lambda f: f.astype("string"),
        lambda f: f.astype(object),
        lambda f: f.set_index(["z", "centre"]),
        pa.Table.from_pandas,
        pl.from_pandas,
        lambda f: pl.from_pandas(f).cast({"centre": pl.Categorical, "y": pl.Decimal(9, 2)}).lazy(),
    ],
)
def test_kinds_of_frame(frame, read, convert):
    frame.loc[0, ["d", "y"]] = np.nan
    trial = read(convert(frame), covariates=["age", "centre"])
    assert trial.arm.tolist() == frame.z.tolist()
    assert trial.received.tolist() == frame.d.fillna(-1).tolist()
    np.testing.assert_array_equal(trial.outcome, frame.y)
    assert trial.covariate_names == ("age", "centre[Málaga]", "centre[Zürich]")
    assert trial.ids.dtype.kind in "iU"


def test_unused_categories_are_not_arms(frame, read):
    frame["z"] = pd.Categorical.from_codes(frame.z, ["placebo", "active", "dropped"])
    assert read(frame).arms == ("placebo", "active")


def test_the_users_frame_is_neither_changed_nor_shared(frame, read):
    frame.loc[0, ["y", "age"]] = -99
    before = frame.copy()
    table = load_table(frame, missing_codes=[-99], impute=True)
    read(table, covariates="age + centre")
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[1, "y"] = 0
    assert load_table(table) is table
    trial = read(pickle.loads(pickle.dumps(table)))
    np.testing.assert_array_equal(trial.outcome[:2], [np.nan, 12])


def test_errors_name_rows_by_the_frames_index(frame, read):
    frame.index = [f"P{i}" for i in range(12)]
    with pytest.raises(DataError, match="row P1"):
        read(frame.assign(y=frame.y.replace(12, np.inf)))


def test_bad_arguments(frame, read):
    with pytest.raises(TypeError, match="Did you mean 'missing_codes'"):
        read(frame, missing_code=[9])
    with pytest.raises(TypeError, match="not ndarray"):
        read(frame.to_numpy())
    with pytest.raises(TypeError, match="name of a column"):
        read(frame, outcome=frame.y)
    with pytest.raises(TypeError, match="True or False"):
        read(frame, impute="no")


def test_excel_sheets_and_titles(frame, read, assert_as_clean, tmp_path):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        frame.assign(y=0).to_excel(book, sheet_name="Pilot")
        frame.to_excel(book, sheet_name="Main", index=False, startrow=2, startcol=1)
        book.sheets["Main"]["A1"] = "Locked data"
    with pytest.raises(DataError, match=r"'Pilot', 'Main'.*sheet="):
        read(path)
    with pytest.raises(DataError, match="Did you mean 'Main'"):
        read(path, sheet="Mian")
    for sheet in ("main", 1):
        trial = read(path, sheet=sheet)
        assert_as_clean(trial)
        assert trial.ids[0] == 4


def test_an_excel_error_cell_is_not_silently_missing(frame, read, tmp_path):
    frame.assign(y=["#DIV/0!", *frame.y[1:]]).to_excel(tmp_path / "trial.xlsx", index=False)
    with pytest.raises(DataError, match="'#DIV/0!' in row 2"):
        read(tmp_path / "trial.xlsx")


def test_an_excel_formula_with_no_saved_value_is_refused(frame, read, tmp_path):
    frame.assign(y=["=D2/3", *frame.y[1:]]).to_excel(tmp_path / "trial.xlsx", index=False)
    with pytest.raises(DataError, match="'=D2/3' in row 2"):
        read(tmp_path / "trial.xlsx")


def test_parquet(frame, read, assert_as_clean, tmp_path):
    frame.to_parquet(tmp_path / "trial.parquet")
    assert_as_clean(read(tmp_path / "trial.parquet"))


def test_sas_transport(frame, read, assert_as_clean, tmp_path):
    pyreadstat.write_xport(frame.rename(columns=str.upper), str(tmp_path / "trial.xpt"))
    assert_as_clean(read(tmp_path / "trial.xpt"))


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels(frame, read, assert_as_clean, tmp_path, suffix):
    labels = {
        "z": {0: "Drug", 1: "Placebo"},
        "d": {1: "Yes", 2: "No"},
        "site": {1: "York", 2: "Bath", 3: "Hull"},
        "dead": {1: "Dead", 2: "Alive"},
    }
    coded = frame.assign(z=1 - frame.z, d=2 - frame.d, site=[1, 2, 3] * 4, dead=[1, 2] * 6)
    path = str(tmp_path / f"trial.{suffix}")
    getattr(pyreadstat, f"write_{suffix}")(coded, path, variable_value_labels=labels)
    trial = read(path, covariates="site")
    assert_as_clean(trial)
    assert (trial.arms, trial.covariate_names) == (
        ("Placebo", "Drug"),
        ("site[Hull]", "site[York]"),
    )
    assert_as_clean(read(path, control=1))
    assert read(path, outcome="dead").outcome.tolist() == [1, 0] * 6
    assert read(path, outcome="dead", event=2).event == "Alive"


def test_zero_one_under_unfamiliar_labels(frame, read, assert_as_clean, tmp_path):
    labels = {"z": {0: "Leaflet", 1: "Intervention"}, "d": {0: "Under half", 1: "Half or more"}}
    pyreadstat.write_sav(frame, str(tmp_path / "trial.sav"), variable_value_labels=labels)
    assert_as_clean(read(tmp_path / "trial.sav"))


def test_missing_codes_that_the_file_declares(frame, read, tmp_path):
    spss, stata = str(tmp_path / "trial.sav"), str(tmp_path / "trial.dta")
    pyreadstat.write_sav(frame.assign(y=[-7, *frame.y[1:]]), spss, missing_ranges={"y": [-7]})
    pyreadstat.write_dta(
        frame.assign(y=["a", *frame.y[1:]]), stata, missing_user_values={"y": ["a"]}
    )
    for path in (spss, stata):
        np.testing.assert_array_equal(read(path).outcome, [np.nan, *frame.y[1:]])


def test_a_code_that_is_only_labelled_as_missing_warns(frame, read, tmp_path):
    path = str(tmp_path / "trial.sav")
    pyreadstat.write_sav(frame, path, variable_value_labels={"y": {14: "Not recorded"}})
    with pytest.warns(DataWarning, match=r"missing_codes=\[14\]"):
        assert read(path).outcome[3] == 14


@pytest.mark.parametrize(("suffix", "library"), [("xlsx", "openpyxl"), ("sas7bdat", "pyreadstat")])
def test_a_missing_library_names_its_install_command(read, tmp_path, monkeypatch, suffix, library):
    (tmp_path / f"trial.{suffix}").write_bytes(b"PK\x03\x04" if suffix == "xlsx" else b"?")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=f"pip install {library}"):
        read(tmp_path / f"trial.{suffix}")


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "sav", "sas7bdat", "xpt", "parquet"])
def test_a_damaged_file_is_a_data_error(read, tmp_path, suffix):
    (tmp_path / f"trial.{suffix}").write_bytes(b"PK\x03\x04" * (suffix == "xlsx") + b"broken")
    with pytest.raises(DataError, match="cannot be read"):
        read(tmp_path / f"trial.{suffix}")
