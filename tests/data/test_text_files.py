import gzip

import pytest

from cace_pymc.errors import DataError


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trial.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(frame, read, assert_as_clean, saved, encoding):
    trial = read(saved(frame.to_csv(index=False).encode(encoding)), covariates="centre")
    assert_as_clean(trial)
    assert trial.covariate_names == ("centre[Málaga]", "centre[Zürich]")


def test_a_code_page_is_noted_and_can_be_stated(frame, read, saved):
    path = saved(frame.replace("Leeds", "Plzeň").to_csv().encode("cp1250"))
    assert any("encoding=" in note for note in read(path).notes)
    assert read(path, covariates="centre", encoding="cp1250").covariate_names[0] == "centre[Plzeň]"
    with pytest.raises(DataError, match="cannot be read as utf-8"):
        read(path, encoding="utf-8")


def test_mixed_encodings_name_the_line(frame, read, saved):
    raw = frame.to_csv().encode().replace("ü".encode(), b"\xfc", 1)
    with pytest.raises(DataError, match="line 2"):
        read(saved(raw))


@pytest.mark.parametrize(
    "style",
    [
        {"sep": "\t"},
        {"sep": "|"},
        {"sep": " "},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "decimal": ","},
        {"decimal": ","},
        {"lineterminator": "\r"},
        {"quoting": 1},
    ],
)
def test_separators_and_decimal_marks(frame, read, assert_as_clean, saved, style):
    assert_as_clean(read(saved(frame.to_csv(index=False, **style))))


def test_a_declared_separator_and_compression(frame, read, assert_as_clean, saved):
    text = "sep=;\n" + frame.to_csv(sep=";")
    assert_as_clean(read(saved(gzip.compress(text.encode()), "trial.csv.gz")))


def test_titles_empty_rows_spaces_and_case(frame, read, assert_as_clean, saved):
    header, *rows = frame.to_csv(index=False).replace(",", " , ").splitlines()
    lines = ["Trial export,,,,", "Date:,2024-05-01", "", header.upper(), rows[0], ",,,,", *rows[1:]]
    trial = read(saved("\n".join(lines)))
    assert_as_clean(trial)
    assert trial.ids[:3].tolist() == [5, 7, 8]
    assert "Skipped 2 title rows above the column names." in trial.notes
    assert "Skipped 1 empty row." in trial.notes


@pytest.mark.parametrize(("mark", "thousands"), [(",", "."), (".", ",")])
def test_a_mark_that_could_be_either_is_asked_about(frame, read, saved, mark, thousands):
    table = frame[["z", "d"]].assign(y=[f"{i}{mark}250" for i in range(1, 13)])
    path = saved(table.to_csv(sep=";", index=False))
    with pytest.raises(DataError, match="decimal="):
        read(path)
    assert read(path, decimal=mark).outcome[0] == 1.25
    assert read(path, decimal=thousands).outcome[0] == 1250
    settled = table.assign(age=frame.age).to_csv(sep=";", decimal=mark, index=False)
    assert read(saved(settled)).outcome[0] == 1.25


def test_hundreds_beside_dotted_thousands_are_asked_about(frame, read, saved):
    table = frame[["z", "d"]].assign(y=["950", *(f"{i}.250" for i in range(1, 12))])
    with pytest.raises(DataError, match="decimal="):
        read(saved(table.to_csv(sep="\t")))


@pytest.mark.parametrize("written", ["1,234.5", "1.234,5", "1\u202f234,5", "1'234.5", "1.2345E3"])
def test_thousands_separators(frame, read, written):
    assert read(frame.assign(y=[written, *map(str, range(11))])).outcome[0] == 1234.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.5", "10,5", "more cells.*row 2"),
        ("10.5", '"10,5"', "mixes decimal marks"),
        ("10.5", '"10.5', "Row 2.*quotation mark"),
        ("10.5", "1_0", "'1_0' in row 2"),
        ("10.5", "10\0", "Line 2.*NUL"),
        ("age", "y", "2 columns are called 'y'"),
    ],
)
def test_damage_is_located(frame, read, saved, old, new, message):
    with pytest.raises(DataError, match=message):
        read(saved(frame.to_csv(index=False).replace(old, new)))


def test_a_blank_between_spaces_does_not_shift_columns(frame, read, saved):
    with pytest.raises(DataError, match="row 2"):
        read(saved(frame.to_csv(index=False, sep=" ").replace("10.5", "")))


@pytest.mark.parametrize("text", ["", "z,d,y\n", "Title\nz,d,y\n"])
def test_files_without_data(read, saved, text):
    with pytest.raises(DataError, match="no rows"):
        read(saved(text))


def test_a_missing_file_suggests_its_neighbour(read, saved):
    with pytest.raises(DataError, match=r"Did you mean 'trial\.csv'"):
        read(saved("").with_name("trail.csv"))
