import json
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from trials import model_of, quick_fit

import cace_pymc as cace
from cace_pymc import _compat

pytestmark = [pytest.mark.smoke, pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")]
SAVED = Path(__file__).parent / "saved"
RELEASED = json.loads((SAVED / "expected.json").read_text())
WITH_TWO_VIEWS = {
    name: expected
    for path in sorted(SAVED.glob("expected-v*.json"))
    for name, expected in json.loads(path.read_text()).items()
}
SUMMARIES = ("effects", "strata", "parameters", "assumptions", "identification")


@pytest.fixture
def saved(fits, tmp_path):
    fits("TwoArm").fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_the_same_fit(case, tmp_path):
    case.fit.posterior_predictive(10)
    case.fit.save(tmp_path / "fit.nc")
    loaded = cace.load(tmp_path / "fit.nc")
    for table in (*SUMMARIES, "membership", "residuals"):
        assert_frame_equal(getattr(loaded, table)(), getattr(case.fit, table)())
    assert_frame_equal(loaded.checks(draws=30), case.fit.checks(draws=30))
    assert repr(loaded) == repr(case.fit)
    before, after = (_compat.groups_of(fit.idata) for fit in (case.fit, loaded))
    assert set(before) == set(after)
    for name in before:
        xr.testing.assert_equal(before[name], after[name])
    loaded.save(tmp_path / "fit.nc")
    assert_frame_equal(cace.load(tmp_path / "fit.nc").effects(), case.fit.effects())


def test_a_shared_file_holds_nothing_per_participant(case, tmp_path):
    case.fit.posterior_predictive(10)
    case.fit.save(tmp_path / "fit.nc", include_data=False)
    loaded = cace.load(tmp_path / "fit.nc")
    for table in SUMMARIES:
        assert_frame_equal(getattr(loaded, table)(), getattr(case.fit, table)())
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        assert set(tree.children) == {
            "posterior",
            "sample_stats",
            "cace_convergence",
            "cace_inverted",
        }
        assert max(n for dim, n in tree["posterior"].sizes.items() if dim != "draw") < 50
    with pytest.raises(cace.DataError, match="include_data=False"):
        loaded.checks()
    if case.name == "Switching":
        loaded.report(tmp_path / "report.html")
        assert "data were left out" in (tmp_path / "report.html").read_text("utf-8")


def test_loading_evaluates_no_formula(tmp_path, monkeypatch):
    frame = cace.simulate.two_arm(100, random_seed=1)
    frame.index = [f"p{number}é" for number in range(100)]
    fit = quick_fit(model_of(cace.TwoArm, frame, covariates="np.exp(x) + I(x**2)"), draws=20)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setitem(sys.modules, "formulaic", None)
    assert_frame_equal(cace.load(tmp_path / "fit.nc").membership(), fit.membership())


@pytest.mark.parametrize("kept", [0, 0.5, 0.999])
def test_a_truncated_file(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(cace.DataError, match="truncated"):
        cace.load(saved)


def test_a_changed_number_is_noticed(saved, fits):
    content, draws = saved.read_bytes(), fits("TwoArm").fit.idata.posterior["effect"].values
    assert draws[0, 5].tobytes() in content
    saved.write_bytes(content.replace(draws[0, 5].tobytes(), (draws[0, 5] + 1).tobytes()))
    with pytest.raises(cace.DataError, match="damaged"):
        cace.load(saved)


def test_a_newer_or_foreign_file(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["cace_pymc"] = json.dumps({"format_version": 99})
    with pytest.raises(cace.DataError, match=r"version 99.*Upgrade"):
        cace.load(saved)
    xr.Dataset({"a": 1}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(cace.DataError, match="not written by"):
        cace.load(saved)


def test_an_interrupted_save_leaves_the_old_file(saved, fits, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fits("TwoArm").fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", RELEASED)
def test_released_files_still_open(name, tmp_path):
    """Written by released versions, under both PyMC generations. Never regenerate these."""
    expected, fit = RELEASED[name], cace.load(SAVED / f"{name}.nc")
    assert fit.effects()["mean"].tolist() == pytest.approx(expected["means"])
    assert fit.membership().mean().tolist() == pytest.approx(expected["membership"])
    recomputed = fit._analysis.quantities(fit._thinned(1000)).estimand
    assert [q.draws.mean() for q in recomputed] == pytest.approx(expected["means"])
    assert isinstance(fit.checks(draws=20), pd.DataFrame)
    assert "Effects (model-based)" in repr(fit)
    fit.save(tmp_path / "again.nc")
    again = cace.load(tmp_path / "again.nc")
    assert_frame_equal(again.effects(robust=False), fit.effects())
    assert_frame_equal(again.effects(robust=True), fit.effects(robust=True))


@pytest.mark.parametrize("name", WITH_TWO_VIEWS)
def test_released_files_with_two_views_keep_their_numbers(name, tmp_path):
    """Fits of simulated trials, each written by its format's release. Never regenerate these."""
    expected, opened = WITH_TWO_VIEWS[name], cace.load(SAVED / f"{name}.nc")
    opened.save(tmp_path / "again.nc")
    for fit in (opened, cace.load(tmp_path / "again.nc")):
        for view, robust in (("robust", True), ("model", False)):
            for column, values in expected[view].items():
                found = fit.effects(robust=robust)[column].tolist()
                assert found == pytest.approx(values, nan_ok=True), (view, column)
        assert fit.identification()["view"].dropna().tolist() == expected["views"]
        for table, values in expected.get("tables", {}).items():
            assert getattr(fit, table)()["upper"].tolist() == pytest.approx(values, nan_ok=True)
        opened.report(tmp_path / "table.md")
        assert "CrI" in (tmp_path / "table.md").read_text("utf-8")
        assert expected["verdict"] in " ".join(repr(fit).split())
    if "membership" in expected:
        # These need the likelihood, and so the bins and intervals that loading finds again.
        assert opened.membership().mean().tolist() == pytest.approx(expected["membership"])
        recomputed = opened._analysis.quantities(opened._thinned(1000)).estimand
        assert [q.draws.mean() for q in recomputed] == pytest.approx(expected["model"]["mean"])
    if "distributions" in expected:
        found = opened.distributions(robust=False)["mean"].tolist()
        assert found == pytest.approx(expected["distributions"])


def edit_specification(path, old, new):
    with h5py.File(path, "r+") as file:
        text = file.attrs["cace_pymc"]
        assert old in text
        file.attrs["cace_pymc"] = text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("old", "new"), [('"n": 2', '"n": 3'), ('"format_version": 3', '"format_version": 2')]
)
def test_one_changed_character_of_the_json_is_noticed(saved, old, new):
    edit_specification(saved, old, new)
    with pytest.raises(cace.DataError, match="checksum"):
        cace.load(saved)


@pytest.mark.parametrize("part", ["cace_inverted", "posterior/estimand_model", "posterior/sigma"])
def test_a_part_that_was_removed_is_noticed(saved, part):
    with h5py.File(saved, "r+") as file:
        del file[part]
    with pytest.raises(cace.DataError, match="damaged"):
        cace.load(saved)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"scale"', '"scales"'), ('"keys": ', '"keys": [], "was": '), ('"dims"', '"d"')],
)
def test_an_edited_file_from_before_checksums_gives_a_clear_error(tmp_path, old, new):
    path = tmp_path / "fit.nc"
    path.write_bytes((SAVED / "v2-two-arm.nc").read_bytes())
    edit_specification(path, old, new)
    with pytest.raises(cace.DataError, match="damaged"):
        cace.load(path)


def test_a_file_that_is_open_elsewhere_says_so(saved, fits, monkeypatch):
    def locked(self, target):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError, match="open in Word"):
        fits("TwoArm").fit.save(saved)
