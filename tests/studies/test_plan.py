"""From a plan's file to one report."""

import hashlib
import shutil
import sys
import tomllib

import docx
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests
from trials import effect_row, quick_fit

import cace_pymc as cace
from cace_pymc.builders.specification import Specification
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
HEAD = """
data = "trial.csv"
seed = 1
[sampling]
draws = 200
tune = 200
chains = 2
[trial]
assigned = "arm"
received = "received"
covariates = ["x"]
"""
OUTCOMES = """
[[outcomes]]
name = "Score"
outcome = "y"
subgroups = ["older"]
sensitivity = { exclusion = [0, 1] }
[[outcomes]]
outcome = "well"
"""


@pytest.fixture
def write(tmp_path):
    frame = cace.simulate.two_arm(600, effect=2, slope=1, follow_up=0.9, random_seed=1)
    frame = frame.assign(well=1 * (frame["y"] > 0), older=frame.index % 2)
    frame.drop(columns="true_stratum").to_csv(tmp_path / "trial.csv", index=False)

    def plan(text=HEAD + OUTCOMES):
        (tmp_path / "plan.toml").write_text(text, "utf-8")
        return tmp_path / "plan.toml"

    return plan


def test_a_plan_gives_the_fits_that_python_would(write, tmp_path, capsys):
    results = cace.Plan(write()).run()
    assert "[4/4] well" in capsys.readouterr().err
    roles = {"assigned": "arm", "received": "received", "covariates": ["x"]}
    alone = quick_fit(cace.TwoArm(tmp_path / "trial.csv", **roles, outcome="y"))
    pd.testing.assert_frame_equal(results.fits["Score"].effects(), alone.effects())
    effects = results.effects()
    assert effects.query("subgroups == 'older'")["group"].tolist() == ["0", "1"]
    results.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for name, file in (("plan", "plan.toml"), ("data", "trial.csv")):
        assert results.hashes[name] == hashlib.sha256((tmp_path / file).read_bytes()).hexdigest()
        assert results.hashes[name] in page
    for part in ("Effects on each outcome, on its own scale", "test of no difference"):
        assert part in page
    with pytest.raises(ValueError, match="would overwrite an input"):
        results.report(tmp_path / "trial.csv")


def test_every_problem_is_named_before_any_fit(write):
    outcomes = OUTCOMES.replace("older", "oldr").replace("exclusion", "exclsion")
    outcomes += 'family = "poison"\n[[outcomes]]\noutcome = "older"\nrho = 0.5\n[[outcomes]]\n'
    with pytest.raises(cace.DataError, match="5 problems; nothing was fitted") as raised:
        cace.Plan(write(HEAD + outcomes))
    for part in ("Did you mean 'older'", "'exclusion'", "poison", "no option 'rho'", "outcome 4"):
        assert part in str(raised.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 1", "", "needs a line such as seed = 1"),
        ("seed = 1", "sed = 1", "Did you mean 'seed'"),
        ("seed = 1", "seed = ", "not valid TOML"),
        ("draws = 200", "draws = 2", "draws must be"),
        ("trial.csv", "other.csv", "start from its own folder"),
        ('outcome = "well"', 'outcome = "well"\nname = "Score"', "Several outcomes are called"),
        ('outcome = "well"', 'outcome = "well"\nprob = 0.9', "belongs at the top"),
    ],
)
def test_a_faulty_file(write, old, new, message, capsys):
    assert main(["run", str(write((HEAD + OUTCOMES).replace(old, new))), "--check"]) == 2
    assert message in capsys.readouterr().err


def test_it_goes_on_when_an_outcome_fails(write, tmp_path, monkeypatch, capsys):
    fit = Specification.fit

    def fails_for_y(self, settings):
        return fit(self, settings) if self.roles.outcome != "y" else 1 / 0

    monkeypatch.setattr(Specification, "fit", fails_for_y)
    assert main(["run", str(write()), "--quiet", "--csv", str(tmp_path / "all.csv")]) == 2
    assert "Not every analysis could be run: Score" in capsys.readouterr().err
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert "Score could not be run (ZeroDivisionError" in page and "Score: not analysed" in page
    assert set(pd.read_csv(tmp_path / "all.csv")["outcome"]) == {"well"}


def test_shuffled_arms_hide_the_effect_and_keep_the_design(write, tmp_path, capsys):
    assert main(["run", str(write()), "--check"]) == 0
    assert "share_outcome" not in capsys.readouterr().out and not list(tmp_path.glob("*.html"))
    plan = cace.Plan(write(), shuffle=True)
    results = plan.run(progressbar=False)
    caces = results.effects().query("estimand == 'CACE' and scale == 'difference'")
    assert (abs(caces["mean"]) < 3.5 * caces["sd"]).all() and len(caces) == 4
    swept = results._analysed["Score"].sweeps[0]
    assert effect_row(swept, exclusion=0)["mean"] == pytest.approx(caces["mean"].iloc[0], 1e-12)
    slope = results.fits["Score"].parameters().set_index("parameter")["mean"]["slope[x]"]
    assert np.isclose(slope, 1, atol=0.2) and "(shuffled)" in repr(results.fits["Score"])
    assert [path.name for path in plan.reports] == ["plan-shuffled.html"]
    results.report(tmp_path / "table.md")
    assert "Score (shuffled)" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("frame", "model"),
    [
        (cace.simulate.two_arm(100, random_seed=1), None),
        (cace.simulate.multi_arm(150, random_seed=1), "multi-arm"),
        (cace.simulate.head_to_head(100, random_seed=1), "head-to-head"),
        (cace.simulate.dose(100, random_seed=1), "dose"),
        (cace.simulate.longitudinal(60, random_seed=1), "longitudinal"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_draft_can_be_run_and_marks_its_guesses(frame, model, tmp_path, capsys):
    odd = 'y "\\ # ]'
    frame.filter(regex="^(?!true)").rename(columns={"y": odd}).to_csv(
        tmp_path / "t.csv", index=False
    )
    command = ["init", str(tmp_path / "t.csv"), "--output", str(tmp_path / "plan.toml")]
    assert main(command) == 0
    text = (tmp_path / "plan.toml").read_text("utf-8")
    (outcome,) = tomllib.loads(text)["outcomes"]
    assert (outcome["outcome"], outcome.get("model")) == (odd, model)
    assert 'assigned = "arm"  # GUESS:' in text
    with pytest.warns(cace.DataWarning, match="marked as a guess"):
        cace.Plan(tmp_path / "plan.toml")
    assert main(command) == 2 and "exists already" in capsys.readouterr().err


def test_a_draft_prefers_a_yes_or_no_and_skips_what_one_arm_lacks(tmp_path):
    cace.datasets.odin().to_csv(tmp_path / "odin.csv", index=False)
    cace.Plan.draft(tmp_path / "odin.csv", tmp_path / "draft.toml")
    text = (tmp_path / "draft.toml").read_text("utf-8")
    assert 'received = "attended"' in text and 'outcome = "treatment_type"' not in text
    with pytest.warns(cace.DataWarning, match="marked as a guess"):
        cace.Plan(tmp_path / "draft.toml")


@pytest.mark.extended
def test_the_periodontal_trial(reference, write, tmp_path):
    shutil.copy(reference("periodontal.csv"), tmp_path / "trial.csv")
    text = 'reports = ["report.html", "report.docx"]\n' + HEAD.partition("[trial]")[0]
    text += (
        '[trial]\nassigned = "assigned"\nreceived = "any_therapy"\nrandomised_within = "clinic"\n'
    )
    for name, more in (("pocket", 'sensitivity = ["missing_shift"]'), ("bleeding", "")):
        text += f'[[outcomes]]\nname = "{name}"\nmodel = "longitudinal"\nbaseline = "{name}0"\n'
        text += f'outcome = ["{name}3", "{name}5"]\n{more}\n'
    text += '[[outcomes]]\nmodel = "dose"\nreceived = "hours"\noutcome = "bleeding5"\n'
    with pytest.warns(cace.DiagnosticsWarning):
        results = cace.Plan(write(text)).run(progressbar=False)
    row = effect_row(results.fits["pocket"].effects().iloc[[1]])
    assert abs(row["mean"] + 0.390) < 0.026 and not results.failures
    results.report(tmp_path / "report.docx")
    document = docx.Document(tmp_path / "report.docx")
    assert any("tipping point" in paragraph.text for paragraph in document.paragraphs)
    assert "Difference in means per unit of hours" in [
        c.text for c in document.tables[2].columns[0].cells
    ]


def test_an_interrupted_plan_resumes_unless_something_changed(write, tmp_path, monkeypatch):
    path, fit, fitted = write(), Specification.fit, []
    whole = cace.Plan(path).run(progressbar=False)

    def counting(self, settings):
        fitted.append(self.roles.outcome)
        if is_interrupted and self.roles.outcome == "well":
            raise KeyboardInterrupt
        return fit(self, settings)

    monkeypatch.setattr(Specification, "fit", counting)
    for change, expected in (("\n", 3), ("", 1)):
        is_interrupted = True
        assert main(["run", str(write()), "--quiet"]) == 130
        is_interrupted, fitted[:] = False, []
        resumed = cace.Plan(write(HEAD + OUTCOMES + change)).run(progressbar=False)
        assert len(fitted) == expected and not (tmp_path / "plan-unfinished").exists()
    pd.testing.assert_frame_equal(resumed.effects(), whole.effects())
    sweeps = (results._analysed["Score"].sweeps[0] for results in (resumed, whole))
    pd.testing.assert_frame_equal(*sweeps)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("chains = 2", 'sampler = "blackjax"', "pip install blackjax"),
        ("seed = 1", "seed = 1\nreports = []", "would keep no result"),
        ("seed = 1", 'seed = 1\nreports = ["a.pdf"]', "cannot be written as .pdf"),
        ("seed = 1", 'seed = 1\ninclude_data = "no"', "must be true or false"),
        ('name = "Score"', 'sheet = "Locked"', "does nothing for these data"),
        ("{ exclusion = [0, 1] }", '[["exclusion"]]', "takes names"),
        ("subgroups", "subgroup", "in a plan 'subgroups'"),
    ],
)
def test_check_finds_what_would_fail_later(write, old, new, message, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    assert main(["run", str(write((HEAD + OUTCOMES).replace(old, new))), "--check"]) == 2
    assert message in capsys.readouterr().err


def test_a_plan_in_utf_16_with_a_list_of_sweeps(write):
    path = write()
    listed = OUTCOMES.replace("{ exclusion = [0, 1] }", '["missing_shift", { exclusion = [0, 1] }]')
    path.write_text(HEAD + listed, "utf-16")
    assert repr(cace.Plan(path)).count("Varying") == 2


def test_quiet_shows_no_progress(write, capsys, monkeypatch):
    monkeypatch.setattr("cace_pymc.results.progress._PATIENCE_IN_SECONDS", -1)
    text = "include_data = false\n" + HEAD + OUTCOMES.partition('[[outcomes]]\noutcome = "well"')[0]
    assert main(["run", str(write(text)), "--quiet"]) == 0
    assert "Varying" not in capsys.readouterr().err
    assert "not anonymisation" in write().with_suffix(".html").read_text("utf-8")


def test_roles_and_holms_adjustment(write, tmp_path):
    tables = [("y", "secondary"), ("well", "primary"), ("older", "secondary")]
    text = "".join(f'[[outcomes]]\noutcome = "{y}"\nrole = "{role}"\n' for y, role in tables)
    results = cace.Plan(write('multiplicity = "holm"' + HEAD + text)).run(progressbar=False)
    for _, family in results.tests().groupby("role"):
        expected = multipletests(family["p_value"], method="holm")[1]
        assert family["p_holm"].tolist() == pytest.approx(expected)
    shown = repr(results)
    assert (
        shown.index("Primary outcomes")
        < shown.index("Secondary outcomes")
        < shown.index("adjusted")
    )
    with pytest.raises(cace.DataError, match="Other outcomes have a role"):
        cace.Plan(write(HEAD + text + '[[outcomes]]\noutcome = "y"\nname = "again"'))


@pytest.mark.parametrize("name", ["Intervention", "which"])
def test_a_draft_finds_the_arm_and_lists_every_plausible_outcome(tmp_path, name):
    frame, rng = cace.simulate.two_arm(80, random_seed=1), np.random.default_rng(0)
    columns = {
        "code": frame["arm"].eq("control") * 1,
        name: frame["arm"],
        "took": frame["received"],
    }
    scores = {f"score_{letter}": rng.normal(size=80) for letter in "abcdefgh"}
    pd.DataFrame(columns | scores).to_csv(tmp_path / "trial.csv", index=False)
    cace.Plan.draft(tmp_path / "trial.csv", tmp_path / "draft.toml")
    text = (tmp_path / "draft.toml").read_text("utf-8")
    assert tomllib.loads(text)["trial"]["assigned"] == name
    assert [own for own in scores if f'outcome = "{own}"' not in text] == []
    assert 'outcome = "code"' not in text
