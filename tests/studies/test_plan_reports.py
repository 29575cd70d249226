"""Each statement in three plans' short reports, against the trial's own data."""

import re
import shutil
import subprocess
from functools import cache
from types import SimpleNamespace

import docx
import numpy as np
import plans
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS
from statsmodels.stats.anova import anova_lm
from trials import effect_row

import cace_pymc as cace
from cace_pymc.results.plots import flow
from cace_pymc.results.report import people
from cace_pymc.results.report.forest import across_outcomes

pytestmark = pytest.mark.extended


def plain(text):
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")


def numbers_in(text):
    return [float(n) for n in re.findall(r"-?\d+\.?\d*", text.replace(",", ""))]


def read(path):
    document = docx.Document(path)
    lines = [plain(paragraph.text) for paragraph in document.paragraphs]
    captions = [line.partition(". ")[2] for line in lines if re.match(r"Table \d+\. ", line)]
    grids = [[[plain(c.text) for c in row.cells] for row in t.rows] for t in document.tables]
    cells = [cell for grid in grids for row in grid for cell in row]
    return " ".join(lines + cells), dict(zip(captions, grids, strict=True))


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    @cache
    def made(name):
        plan, frame = plans.written(name, folder := tmp_path_factory.mktemp("plan"))
        results = cace.Plan(plan).run(progressbar=False)
        results.report(path := folder / "short.docx")
        text, tables = read(path)
        return SimpleNamespace(frame=frame, results=results, path=path, text=text, tables=tables)

    return made


def row_of(grid, name):
    return next(row for row in grid if row[0] == name)


def shown_in(figure):
    from matplotlib.text import Text

    return [own.get_text() for own in np.ravel(figure)[0].figure.findobj(Text)]


@pytest.mark.parametrize("name", plans.PLANS)
def test_no_column_is_named_and_the_assumptions_are_stated_once(reports, name):
    report = reports(name)
    reported = list(report.results._reported.values())
    drawn = shown_in(across_outcomes(reported)) + shown_in(
        flow.diagram("", people.stages(reported[0]))
    )
    everything = " ".join([report.text, *drawn])
    assert [column for column in report.frame if column in everything] == []
    assert report.text.count("Assignment changes the outcome only by") == 1
    assert "They cannot confirm the assumptions" in report.text and "Appendix" not in report.text
    assert any("Favours" in text for text in drawn)


@pytest.mark.parametrize(
    ("name", "arm", "outcome"),
    [
        ("therapy", "rand_grp", "gad6"),
        ("therapy", "rand_grp", "phq12"),
        ("cluster", "grp_cd", "wt12"),
        ("non-inferiority", "trt_arm", "fail28"),
    ],
)
def test_how_much_was_missing(reports, name, arm, outcome):
    report = reports(name)
    for label, own in report.frame.groupby(arm)[outcome]:
        lost = own.isna()
        assert f"{lost.sum()} of {len(own)} ({lost.mean():.1%}) in {label}" in report.text


def test_the_therapy_trials_people(reports):
    report = reports("therapy")
    frame, text = report.frame, report.text
    offered = frame.query("rand_grp == 'therapy'")
    assert (
        f"randomised 480 participants within 6 strata of Site and Severity: {480 - len(offered)} "
        f"to usual care and {len(offered)} to therapy"
    ) in text
    assert text.count("\u201cSessions attended\u201d of at least 6") == 3
    shares = set(re.findall(r"share of compliers was ([\d.]+)%", text))
    assert [float(own) for own in shares] == [
        pytest.approx(100 * (offered["n_sess"] >= 6).mean(), abs=0.5)
    ]
    receipt = people.stages(report.results._reported["phq6"])[1][1]
    assert receipt == [
        f"Sessions attended at least 6: {(offered['n_sess'] >= 6).sum()}",
        f"Sessions attended under 6: {(offered['n_sess'] < 6).sum()}",
    ]
    early = offered.eval("crisis_ev == 'No' and crisis_days < 365")
    assert f"{early.sum()} of {len(offered)} ({early.mean():.1%}) in therapy" in text
    table = report.tables["Baseline characteristics by arm."]
    age = numbers_in(row_of(table, "Age, years, mean (SD)")[2])
    assert age == pytest.approx(offered["age_yr"].agg(["mean", "std"]), abs=0.05)
    for row, column in (("Site: North", "site_id"), ("Sex: male", "sex_cd")):
        assert numbers_in(row_of(table, row)[2])[0] == (offered[column] == row.split()[1]).sum()
    assert "p" not in table[0]


def test_the_therapy_trials_effects(reports):
    report = reports("therapy")
    frame, fit = report.frame, report.results.fits["phq6"]
    effect, table = effect_row(fit.effects()), report.tables["Effects on each outcome."]
    _, control, _, itt, _, shown, p = row_of(table, "Difference in means, points")
    assert shown == "{mean:.1f} ({lower:.1f} to {upper:.1f})".format(**effect)
    assert (
        f"mean PHQ-9 at 6 months was an estimated {-effect['mean']:.1f} points lower" in report.text
    )
    seen = frame.query("rand_grp == 'usual care'")["phq6"].dropna()
    assert control == f"{seen.mean():.1f} ({seen.std():.1f}); n = {len(seen)}"
    assert float(p.lstrip("<")) == pytest.approx(2 * effect["p_positive"], abs=0.001)
    sd = np.sqrt(smf.ols("phq0 ~ rand_grp", frame).fit().scale)
    standardised = numbers_in(row_of(table, "Standardised difference")[5])[0]
    assert standardised == pytest.approx(effect["mean"] / sd, abs=0.005)
    assert "the risk of Crisis contact by 365 days" in report.text
    subgroups = report.tables["PHQ-9 at 6 months, by Severity."]
    assert all(re.fullmatch(r"(-?\d+\.\d\D*){3}", row[4]) for row in subgroups[2:])
    assert report.tables["How the CACE on PHQ-9 at 6 months varies."][2][0] == "PHQ-9 at baseline"

    cases = frame.dropna(subset="phq6").eval("took = 1 * (n_sess >= 6)")
    cases = cases.assign(offered=1 * (cases["rand_grp"] == "therapy"))
    cases["stratum"] = cases["site_id"] + cases["sev_band"]
    two_stage = IV2SLS.from_formula("phq6 ~ 1 + phq0 + stratum + [took ~ offered]", cases).fit()
    adherent = smf.ols("phq6 ~ phq0 + stratum + offered", cases.query("took == offered")).fit()
    beside = report.tables["The estimates side by side."][1]
    assert (beside[1], beside[4]) == (itt, shown)
    assert numbers_in(beside[2])[0] == round(adherent.params["offered"], 1)
    assert numbers_in(beside[3])[0] == round(two_stage.params["took"], 1)
    assert float(beside[5]) == round(fit.first_stage()["F"].iloc[0])


def test_the_methods_describe_each_trial(reports):
    phrases = {
        "therapy": "compared within the randomisation strata",
        "cluster": "bootstrap of clusters",
        "non-inferiority": "No covariate was adjusted for",
    }
    for name, own in phrases.items():
        assert [phrase for phrase in phrases.values() if phrase in reports(name).text] == [own]


def test_the_cluster_trial(reports):
    report = reports("cluster")
    frame, text = report.frame, report.text
    assert f"randomised 18 clusters (Practice), with {len(frame)} participants" in text
    for arm, own in frame.groupby("grp_cd"):
        assert f"{own['prac_id'].nunique()} clusters ({len(own)} participants) to {arm}" in text
    sizes = frame.groupby("prac_id").size()
    assert f"{sizes.min()} to {sizes.max()} participants (median {sizes.median():g})" in text
    assert "There are few clusters (18)" in text and "kg lower with" in text

    seen = frame.dropna()
    nested = anova_lm(*(smf.ols(f"wt12 ~ {x}", seen).fit() for x in ("grp_cd", "C(prac_id)")))
    between, within = nested.eval("ss_diff / df_diff")[1], nested.eval("ssr / df_resid")[1]
    squares = seen.groupby("grp_cd")["prac_id"].agg(
        lambda x: (x.value_counts() ** 2).sum() / len(x)
    )
    size = (len(seen) - squares.sum()) / nested["df_diff"][1]
    icc = (between - within) / (between + (size - 1) * within)
    assert f"(ICC) was {icc:.3f}" in text


def test_the_non_inferiority_trial(reports):
    report = reports("non-inferiority")
    assert effect_row(report.results.fits["fail28"].effects())["upper"] < 0.1
    assert (
        "Taking a higher risk of Treatment failure to be worse, and the margin to be a risk "
        "difference of 10 percentage points, the non-inferiority of short course to long course "
        "was shown for the CACE"
    ) in report.text
    judged = row_of(
        report.tables["Non-inferiority on Treatment failure."], "Per protocol (not causal)"
    )
    assert report.tables["The estimates side by side."][1][2] == judged[1]
    assert "The definition of compliance" not in report.text


def test_numbers_cannot_wrap_in_word(reports):
    effects = docx.Document(reports("therapy").path).tables[1]
    cells = [
        cell
        for row in effects.rows[1:]
        for cell in row.cells[1:]
        if re.search(r"\d to ", plain(cell.text))
    ]
    assert len(cells) > 30
    assert all(" " not in cell.text and "noWrap" in cell._tc.xml for cell in cells)


def test_the_full_report_has_contents_and_says_shared_things_once(reports, tmp_path):
    reports("therapy").results.report(tmp_path / "full.html", length="full")
    page = (tmp_path / "full.html").read_text("utf-8")
    links = re.findall(r'<a href="#([^"]+)">([^<]+)</a>', page)
    assert links == re.findall(r'<h2[^>]* id="([^"]+)">([^<]+)</h2>', page) and len(links) > 6
    for shared in ("ICH E9(R1)", "Bayesian bootstrap of participants", "is_one_of &lt;- function"):
        assert page.count(shared) == 1
    assert page.count("<table") < 25 and page.count("<figure") < 12


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice lays out the pages")
def test_seven_analyses_take_at_most_eight_pages(reports):
    path = reports("therapy").path
    convert = ["soffice", "--headless", "--convert-to", "pdf", "--outdir", path.parent, path]
    subprocess.run(convert, check=True, capture_output=True)
    assert 0 < len(re.findall(rb"/Type\s*/Page\b", path.with_suffix(".pdf").read_bytes())) <= 8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('length = "short"', 'length = "brief"', "length must be"),
        ("margin = 0.1", 'margin = 0.1\nbetter = "higher"', "contradicts margin"),
        ("margin = 0.1", 'standardise_by = "control"', "has no standardised effect"),
        ("margin = 0.1", "decimals = -1", "decimals must be"),
        ("margin = 0.1", "p_values = true", "belongs at the top"),
        ("fail28 = ", "fail = ", "There is no column 'fail'"),
    ],
)
def test_a_faulty_choice_is_found_before_any_fit(tmp_path, old, new, message):
    plan, _ = plans.written("non-inferiority", tmp_path)
    plan.write_text(plans.NON_INFERIORITY.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        cace.Plan(plan)
