"""The report, in each format."""

import html
import pickle
import re
from functools import cache

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from trials import effect_row, full_fit, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main
from cace_pymc.results.document import printable, text_table
from cace_pymc.results.report import answer, methods, rounding
from cace_pymc.results.report.formats import markup
from cace_pymc.results.report.main_table import main_table
from cace_pymc.results.report.reported import Reported

HOSTILE = r"<script>$\oops{$ | *a* &amp; 50% ~#1"
ROLES = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}


def text_of(path):
    page = re.sub(r"<style>.*?</style>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(page).split())


def numbers_in(cell):
    return [float(n) for n in re.findall(r"-?\d[\d.]*", cell.replace(rounding.MINUS, "-"))]


@cache
def odin(**options):
    return full_fit(
        cace.TwoArm(cace.datasets.odin(), **ROLES, covariates="bdi0 + centre", **options)
    )


def test_it_is_whole_in_order_and_self_contained(case, tmp_path):
    case.fit.report(tmp_path / "report.html")
    page, text = (tmp_path / "report.html").read_text("utf-8"), text_of(tmp_path / "report.html")
    parts = ["The answer", "This assumes", "predictive checks", "Participant flow", "Effects on"]
    parts += ["ICH E9(R1)", "Methods paragraph", "Appendix", "Normal(", "random_seed = 1"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert not re.search(r"p_positive|ess_bulk|share_outcome|\bnan\b|\bNone\b", text)
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert ("failed its diagnostics" in text) != case.fit.diagnostics().ok
    assert not plt.get_fignums()


@pytest.mark.extended
def test_the_verdict_includes_the_checks():
    def verdict(**options):
        return answer.verdict(Reported(odin(**options), 0.95))

    flagged = f"fails {odin().checks()['flagged'].sum()} of {len(odin().checks())} predictive"
    assert odin().diagnostics().ok and flagged in verdict().content
    assert verdict().kind == "verdict" and "do not depend on that model" in verdict().content
    assert verdict(robust=False).kind == "alert"
    assert "passes all" in verdict(family="flexible").content
    assert "The checks found no fault" in verdict(family="flexible", missing="latent").content


def test_word_has_real_tables_with_the_trials_numbers(tmp_path):
    odin().report(tmp_path / "report.docx")
    document, frame = docx.Document(tmp_path / "report.docx"), cace.datasets.odin()
    by_arm, by_receipt, effects = (
        [[cell.text for cell in row.cells] for row in table.rows] for table in document.tables[:3]
    )
    assert len(document.inline_shapes) >= 6 and document.core_properties.author == ""
    arms = frame.groupby("arm")
    for k, (_, arm) in enumerate(arms, 1):
        assert numbers_in(by_arm[1][k]) == pytest.approx(
            arm["bdi0"].agg(["mean", "std"]), abs=0.005
        )
        assert [numbers_in(row[k])[0] for row in by_arm[2:]] == list(arm.groupby("centre").size())
        expected = arm["bdi6"].agg(["mean", "std", "count"])
        assert numbers_in(effects[1][k]) == pytest.approx(expected, abs=0.05)
    attended = frame.query("attended == 1")["bdi0"]
    assert numbers_in(by_receipt[1][1])[0] == pytest.approx(attended.mean(), abs=0.005)
    cace_row = effect_row(odin().effects())[["mean", "lower", "upper"]].tolist()
    assert numbers_in(effects[1][4]) == pytest.approx(cace_row, abs=0.05)


def test_a_binary_outcome_is_absolute_and_relative():
    columns = {"assigned": "assigned", "received": "received", "outcome": "survived", "counts": "n"}
    fit = full_fit(cace.TwoArm(cace.datasets.vitamin_a(), **columns))
    difference, ratio, _ = main_table([Reported(fit, 0.95)]).content["rows"]
    assert difference[:3] == [
        "Risk difference, percentage points",
        "11,514/11,588 (99.36%)",
        "12,048/12,094 (99.62%)",
    ]
    assert numbers_in(difference[4])[0] == pytest.approx(100 * fit.effects()["mean"][0], abs=0.005)
    assert ratio[0] == "Risk ratio" and len(set(numbers_in(ratio[4]))) == 3


def test_events_are_not_set_beside_an_effect_by_an_earlier_time():
    frame = cace.simulate.two_arm(400, family="survival", random_seed=1)
    rows = main_table([Reported(quick_fit(model_of(cace.TwoArm, frame)), 0.95)]).content["rows"]
    events, first, *_ = (row for row in rows if len(row) > 1)
    arms = frame.groupby("arm")[frame.attrs["columns"]["status"]]
    assert events[1:3] == [f"{int(own.sum())}/{len(own)}" for _, own in arms]
    assert all(re.fullmatch(r"[\d.]+%", cell) for cell in first[1:3]) and all(first[3:])


def test_the_methods_name_the_estimator_of_the_cace():
    frame = cace.simulate.two_arm(400, slope=0.7, uptake_slope=1, random_seed=1)
    ignorable = model_of(cace.TwoArm, frame, covariates=["x"], principal_ignorability=True)
    two_drugs = model_of(cace.HeadToHead, cace.simulate.head_to_head(400, random_seed=1))
    phrases = ["instrumental-variable", "principal-score", "Complier effects were model-based"]
    for fit, own in zip((odin(), quick_fit(ignorable), quick_fit(two_drugs)), phrases, strict=True):
        text = methods.of_effects([Reported(fit, 0.95)])
        assert [phrase for phrase in phrases if phrase in text] == [own]


def test_users_text_stays_text(tmp_path):
    frame = cace.simulate.two_arm(200, effect=-2, random_seed=1)
    frame["arm"] = frame["arm"].replace({"treatment": HOSTILE})
    fit = quick_fit(model_of(cace.TwoArm, frame.rename(columns={"y": "<i>y"}), outcome="<i>y"))
    for ending in ("html", "docx", "tex"):
        fit.report(tmp_path / f"report.{ending}", title="<script>\x07")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "<i>" not in page and "&lt;script&gt;" in page
    assert f"an estimated {-effect_row(fit.effects())['mean']:.2f} lower with" in page
    assert docx.Document(tmp_path / "report.docx").tables[0].cell(0, 2).text == HOSTILE
    escaped = r"\textless{}script\textgreater{}\$\textbackslash{}oops\{\$ \textbar{} {*}a{*} \&amp;"
    assert rf"{escaped} 50\% \textasciitilde{{}}\#1" in (tmp_path / "report.tex").read_text("utf-8")


@given(st.text(r"a1 \`*_[]()<>|#&;~$!:/.-" + "\n", min_size=1).map(lambda text: f"a{text}a"))
def test_markdown_shows_a_label_as_it_is(label):
    table = text_table(["", "b"], [[label], [label, "1"]], label, label).content
    page = MarkdownIt().enable(["table", "strikethrough"]).render(markup.markdown(table))
    shown = re.findall(r"<(?:p|strong|td[^>]*)>(a[^<]*)</", page)
    assert list(map(html.unescape, shown)) == [printable(label)] * 4


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e4))
def test_rounding_costs_under_a_twentieth_of_an_sd(value, sd):
    shown = rounding.fixed(value, rounding.decimals_for(sd)).replace(",", "")
    assert abs(numbers_in(shown)[0] - value) <= 0.0501 * sd


def test_the_usual_sensitivity_analyses(tmp_path):
    frame = cace.simulate.dose(500, effect=1.2, sessions=6, follow_up=0.7, random_seed=1)
    model = cace.TwoArm(frame, assigned="arm", received="received", outcome="y", threshold=3)
    fit = full_fit(model)
    fit.report(tmp_path / "report.html", sensitivity=True)
    text = text_of(tmp_path / "report.html")
    offer, shift = map(numbers_in, re.findall(r"The tipping points? (?:is|are) ([^:]*):", text))
    assert re.search("no tipping point.*? least amount that counts as treated from 1 to 5", text)
    for option in ({"exclusion": offer[0]}, {"missing_shift": {"treatment": shift[-1]}}):
        row = effect_row(
            cace.sensitivity(model, **{k: [v] for k, v in option.items()}, progressbar=False)
        )
        assert abs(row["lower"]) < 0.25 * row["sd"]

    copied = pickle.loads(pickle.dumps(fit))
    with pytest.raises(ValueError, match="give its tables as sensitivity="):
        copied.report(tmp_path / "report.html", sensitivity=True)
    sweep = cace.sensitivity(model, missing=["mar", "latent"], progressbar=False)
    copied.report(tmp_path / "report.html", sensitivity=sweep)
    assert "excludes zero in 2 of 2 settings" in text_of(tmp_path / "report.html")


def test_a_sensitivity_analysis_is_never_skipped_in_silence(fits, tmp_path):
    fit = fits("Switching").fit
    with pytest.raises(ValueError, match="Analyse one visit with TwoArm"):
        fit.report(tmp_path / "report.html", sensitivity=["exclusion"])
    with pytest.raises(ValueError, match="Did you mean 'missing_shift'"):
        fit.report(tmp_path / "report.html", sensitivity="missing")
    with pytest.raises(ValueError, match="only the main table"):
        fit.report(tmp_path / "table.md", sensitivity=True)
    assert not list(tmp_path.iterdir())


def test_the_command(tmp_path, capsys):
    cace.datasets.odin().to_csv(tmp_path / "odin.csv", index=False)
    given = [
        "fit",
        str(tmp_path / "odin.csv"),
        *(f"--{k}={v}" for k, v in ROLES.items()),
        "--quiet",
    ]
    assert main([*given, "--sensitivity"]) == 2 and "Give --report" in capsys.readouterr().err
    assert main([*given, "--draws=200", f"--report={tmp_path / 'r.docx'}", "--sensitivity"]) == 0
    paragraphs = [paragraph.text for paragraph in docx.Document(tmp_path / "r.docx").paragraphs]
    assert np.isin(["Missing outcomes", "The effect of the offer itself"], paragraphs).all()
    assert not any("The definition of compliance" in line for line in paragraphs)
    assert main([*given, "--p-values"]) == 2 and "Give --report" in capsys.readouterr().err
    style = [
        "--length=short",
        "--p-values",
        "--decimals=3",
        "--standardise-by=10",
        "--better=lower",
    ]
    report = ["--draws=200", f"--report={tmp_path / 'r.html'}", "--labels", "bdi6=BDI [points]"]
    assert main([*given, *style, *report]) == 0
    text = text_of(tmp_path / "r.html")
    assert re.search(r"mean BDI was an estimated \d\.\d{3} points lower", text)
    assert "a given SD of 10" in text and "two-sided" in text and "Appendix" not in text
