"""Files and codings that have one tempting wrong reading."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trials import quick_fit, varied

import cace_pymc as cace
from cace_pymc import DataError, DataWarning
from cace_pymc.data import load_table

FROM_R = Path(__file__).parent / "from_r"


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


@pytest.mark.parametrize(
    ("event", "denial"),
    [
        ("Checked", "Unchecked"),
        ("Resolved", "Unresolved"),
        ("Effective", "Ineffective"),
        ("Abstinent", "Non-abstinent"),
        ("Admitted", "Not admitted"),
        ("Healed", "Wound not healed"),
        ("Infection", "No infection"),
    ],
)
def test_a_label_that_negates_the_other_is_never_the_event(frame, read, event, denial):
    trial = read(frame.assign(y=np.where(frame.y > 10, event, denial)))
    assert trial.outcome.tolist() == (frame.y > 10).tolist()


def test_an_event_that_nothing_settles_is_warned_of(frame, read):
    frame["y"] = np.where(frame.y > 10, "Home", "Hospital")
    with pytest.warns(DataWarning, match="event="):
        read(frame)
    assert read(frame, event="Home").event == "Home"


@pytest.mark.parametrize("has_points", [True, False])
def test_several_choices_are_not_a_decimal_comma(frame, read, tmp_path, has_points):
    frame["race"] = ["1,2", "2,3", "1"] * 4
    kept = frame if has_points else frame.assign(y=(4 * frame.y).astype(int)).drop(columns="age")
    kept.to_csv(tmp_path / "trial.csv", index=False)
    assert read(tmp_path / "trial.csv").participants == 12
    with pytest.raises(DataError, match=r"'race'.*'1,2'.*decimal=\".\""):
        read(tmp_path / "trial.csv", covariates=["race"])
    with pytest.warns(DataWarning, match="read as categories"):
        trial = read(tmp_path / "trial.csv", covariates=["race"], decimal=".")
    assert trial.covariate_names == ("race[1,2]", "race[2,3]")


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "=A1+1"])
@pytest.mark.parametrize(
    "role", ["covariates", "cluster", "effect_by", "randomised_within", "received", "assigned"]
)
def test_a_spreadsheet_error_is_refused_in_every_role(frame, read, tmp_path, error, role):
    rows = rows_of(frame)
    rows[3][4] = error
    path = workbook(tmp_path / "trial.xlsx", rows)
    assert read(path).participants == 12
    with pytest.raises(DataError, match=r"'centre'.*spreadsheet error.*E4"):
        read(path, **{role: "centre"}, treated_values=[1] if role != "received" else ["Leeds"])


@pytest.mark.parametrize("yes", ["Y", 1.0])
def test_a_flag_of_yes_or_blank_is_asked_about(frame, read, assert_as_clean, yes):
    flagged = frame.assign(d=frame.d.map({1: yes}))
    with pytest.raises(DataError, match=r"blank_means={'d': 'no'}"):
        read(flagged)
    assert_as_clean(read(flagged, blank_means={"d": "no"}))
    assert read(flagged, blank_means={"d": "missing"}).received[8] == -1
    flagged = frame.assign(y=(frame.y > 10).map({True: yes}))
    with pytest.raises(DataError, match=r"blank_means={'y': 'no'}"):
        read(flagged)
    assert read(flagged, blank_means={"y": "no"}).outcome.tolist() == (frame.y > 10).tolist()


def test_controls_who_are_nearly_all_blank_had_no_access(frame, read, assert_as_clean):
    frame.loc[1:5, "d"] = np.nan
    assert_as_clean(trial := read(frame))
    assert any("no access" in note for note in trial.notes)
    frame.loc[[0, 1], "d"] = [0, 1]
    assert read(frame).received[2] == -1


def test_a_merged_range_gives_its_value_to_every_row(frame, read, assert_as_clean, tmp_path):
    rows = [["Our trial"], *rows_of(frame)]
    assert_as_clean(
        read(workbook(tmp_path / "t.xlsx", rows, ["A1:E1", "B3:B8", "B9:B10", "A9:A14"]))
    )


@pytest.mark.parametrize(
    "roles", [{"assigned": "d"}, {"counts": "z"}, {"weights": "y"}, {"id": "y"}]
)
def test_one_column_in_two_roles(frame, read, roles):
    with pytest.raises(DataError, match="is given both as"):
        read(frame, **roles)


def test_complier_means_that_are_impossible():
    table = pd.DataFrame(np.ndindex(2, 2, 2), columns=["z", "d", "y"])
    table["n"] = [500, 200, 150, 150, 200, 300, 80, 420]
    model = cace.TwoArm(table, assigned="z", received="d", outcome="y", counts="n")
    wald = model.classical(bootstrap=0).set_index("method").loc["Wald"]
    assert wald["estimate"] == pytest.approx(1.85)
    assert (
        "-0.5" in wald["note"] and "contradict the exclusion restriction or monot" in wald["note"]
    )
    assert "data contradict the assumptions" in quick_fit(model).diagnostics().verdict
    assert varied(model, exclusion=False)._analysis.findings() == []


@pytest.mark.parametrize(
    "headings",
    [
        ["Arm,Did you attend?,Total score,Your age,Site"],
        ["z,d,Total score,Your age,Site", ",".join(['"{""ImportId"":""QID1""}"'] * 5)],
        [",,points,years,"],
    ],
)
def test_further_header_rows(frame, read, assert_as_clean, tmp_path, headings):
    first, *rest = frame.to_csv(index=False).splitlines()
    (tmp_path / "trial.csv").write_text("\n".join([first, *headings, *rest]), "utf-8")
    assert_as_clean(trial := read(tmp_path / "trial.csv"))
    assert any("further column headings" in note for note in trial.notes)


def test_a_heading_over_several_columns(frame, read, assert_as_clean, tmp_path):
    header = [["z", "d", "Measured", None, "centre"], [None, None, "y", "age", None]]
    path = workbook(tmp_path / "t.xlsx", header + rows_of(frame)[1:], ["A1:A2", "C1:D1"])
    assert_as_clean(trial := read(path, covariates=["age"]))
    assert trial.covariates[:, 0].tolist() == frame.age.tolist()


def test_a_participant_with_text_for_a_number_is_no_heading(frame, read, tmp_path):
    frame = frame.assign(z=frame.z.map({0: "control", 1: "A"}), d=frame.d.map({0: "no", 1: "yes"}))
    frame = frame.assign(y=["lost", *frame.y[1:]], age=["old", *frame.age[1:]])
    frame.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(DataError, match="'lost' in row 2"):
        read(tmp_path / "t.csv")


def test_a_file_with_no_header(frame, read, assert_as_clean, tmp_path):
    np.savetxt(path := tmp_path / "trial.dat", frame[["y", "d", "z"]], "%12.3f")
    with pytest.raises(DataError, match=r"no header.*3 columns.*columns="):
        read(path)
    assert_as_clean(read(path, columns=["y", "d", "z"]))
    with pytest.raises(DataError, match="2 names, but the file has 3"):
        read(path, columns=["y", "d"])
    frame.to_csv(path, index=False)
    for has_header in (path, frame):
        with pytest.raises(DataError, match="columns="):
            read(has_header, columns=list(frame))


def test_an_impossible_date_blocks_only_its_own_column(frame, read, assert_as_clean, tmp_path):
    frame = frame.assign(seen=[20_000.0] * 11 + [99_999_999], start=20_000.0)
    formats = {"seen": "%td", "start": "%td"}
    pyreadstat.write_dta(frame, str(path := tmp_path / "trial.dta"), variable_format=formats)
    assert_as_clean(read(path))
    assert str(load_table(path).frame["start"][0]) == "2014-10-04"
    with pytest.raises(DataError, match=r"'seen'.*99999999 in row 12"):
        read(path, covariates=["seen"])


@pytest.mark.parametrize("encoding", [None, "latin-1"])
def test_a_transport_file_in_a_legacy_encoding(frame, read, assert_as_clean, tmp_path, encoding):
    path = tmp_path / "trial.xpt"
    pyreadstat.write_xport(frame[["z", "d", "y"]], str(path), column_labels={"y": "Level (ug/L)"})
    path.write_bytes(path.read_bytes().replace(b"(ug", b"(\xb5g"))
    assert_as_clean(read(path, encoding=encoding))


@pytest.mark.parametrize("kind", ["dta", "sav", "xpt5", "xpt8", "parquet", "xlsx", "csv"])
def test_a_file_is_read_by_its_content(frame, read, assert_as_clean, tmp_path, kind):
    frame, path = frame[["z", "d", "y"]], str(tmp_path / f"trial.{kind}")
    if kind.startswith("xpt"):
        pyreadstat.write_xport(frame, path, file_format_version=int(kind[-1]))
    elif kind in ("dta", "sav"):
        getattr(pyreadstat, f"write_{kind}")(frame, path)
    else:
        getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(path, index=False)
    (tmp_path / "download").write_bytes(gzip.compress(Path(path).read_bytes()))
    with zipfile.ZipFile(tmp_path / "trial.zip", "w") as archive:
        archive.write(path, f"export/trial.{kind}")
        archive.writestr("__MACOSX/._trial", "")
    for name in (path, "download", "trial.zip"):
        assert_as_clean(read(tmp_path / name))
    with zipfile.ZipFile(tmp_path / "trial.zip", "a") as archive:
        archive.writestr("other.csv", "a,b")
    with pytest.raises(DataError, match=r"one table.*other\.csv"):
        read(tmp_path / "trial.zip")


def test_garbled_labels_point_to_the_encoding(frame, read, assert_as_clean, tmp_path):
    frame["z"] = frame.z.map({0: "běžná péče", 1: "léčba"})
    frame[["z", "d", "y"]].to_csv(path := tmp_path / "trial.csv", index=False, encoding="cp1250")
    with pytest.raises(DataError, match="encoding="):
        read(path, control="běžná péče")
    assert_as_clean(read(path, control="běžná péče", encoding="cp1250"))


def test_labelled_codes_settle_the_control_unless_the_labels_object(frame, read, tmp_path):
    def labelled(first, second):
        labels = {"z": {0: first, 1: second}}
        pyreadstat.write_sav(frame, str(tmp_path / "trial.sav"), variable_value_labels=labels)
        return read(tmp_path / "trial.sav").arms

    assert labelled("Leaflet", "Coaching") == ("Leaflet", "Coaching")
    with pytest.raises(DataError, match="control="):
        labelled("Coaching", "Attention control")


@pytest.mark.parametrize("name", ["tibble.rds", "one.rda", "spaces.txt", "tabs.txt", "commas.txt"])
def test_files_written_by_r(read, assert_as_clean, name):
    assert_as_clean(trial := read(FROM_R / name, covariates=["centre"], impute=True))
    assert trial.covariate_names == ("centre[Zürich]", "centre[missing]")


def test_rs_own_types(frame, read):
    with pytest.raises(DataError, match=r"'trial', 'sites'.*sheet="):
        read(FROM_R / "two.RData")
    table = load_table(FROM_R / "two.RData", sheet="trial").frame
    assert table["seen"][1] == "2024-02-01" and pd.isna(table["seen"][11])
    assert table["wait"][1] == 14 and pd.isna(table["visits"][0])
    trial = read(FROM_R / "tibble.rds", assigned="group", outcome="scaled")
    assert trial.arms == ("Leaflet", "Coaching")
    assert trial.outcome == pytest.approx((frame.y - frame.y.mean()) / frame.y.std())
    with pytest.raises(DataError, match="list or a matrix"):
        read(FROM_R / "tibble.rds", outcome="survival")


def test_a_decimal_comma_on_every_row_is_not_taken_for_row_names(read, tmp_path):
    rows = [f"{k},{k % 2},{k % 2},{k},5" for k in range(12)]
    (tmp_path / "trial.csv").write_text("\n".join(["id,z,d,y", *rows]))
    with pytest.raises(DataError, match="more cells"):
        read(tmp_path / "trial.csv")


@given(st.permutations(range(12)), st.sets(st.sampled_from("abc"), min_size=1))
def test_a_subset_is_the_same_as_removing_rows(order, wanted):
    frame = pd.DataFrame({"z": [0, 1] * 6, "y": np.arange(12.0), "k": np.repeat([*"abc"], 4)})
    frame, roles = (
        frame.assign(d=frame.z).iloc[order],
        {"assigned": "z", "received": "d", "outcome": "y"},
    )
    one, other = (
        cace.TwoArm(frame, **roles, subset={"k": wanted}),
        cace.TwoArm(frame[frame.k.isin(wanted)], **roles),
    )
    assert one._account.fingerprint == other._account.fingerprint
