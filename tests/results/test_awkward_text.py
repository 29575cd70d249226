"""Labels that are long, Greek or full of control characters."""

import shutil
import subprocess

import matplotlib.pyplot as plt
import pytest
from trials import model_of, quick_fit

import cace_pymc as cace
from cace_pymc.results.document import text_table
from cace_pymc.results.report.formats import markup

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
LONG = "a stepped programme of structured exercise and advice from a physiotherapist " * 3


def relabelled(frame, suffix, builder=cace.TwoArm, **options):
    frame = frame.assign(arm=frame["arm"] + suffix, **{f"y{suffix}": frame["y"]})
    frame["kind"] = (frame.get("id", frame.index) % 2).astype(str) + suffix
    given = {"outcome": f"y{suffix}", "control": f"control{suffix}", "effect_by": "kind"}
    return quick_fit(model_of(builder, frame, **given, **options), draws=20, tune=100)


@pytest.mark.parametrize("builder", ["TwoArm", "Longitudinal"])
def test_long_labels_leave_room_for_the_axes(builder):
    simulate = cace.simulate.two_arm if builder == "TwoArm" else cace.simulate.longitudinal
    fit = relabelled(simulate(120, random_seed=1), f" {LONG}".rstrip(), getattr(cace, builder))
    plots = ["effects", "fitted", "predictive", "residuals", "prior_posterior", "rank"]
    for name in plots + ["effects_over_time", "trajectories"] * (builder == "Longitudinal"):
        getattr(fit, f"plot_{name}")()
        figure = plt.gcf()
        figure.draw_without_rendering()
        boxes = [ax.get_position() for ax in figure.axes]
        assert sum(box.width * box.height for box in boxes) > 0.2, name
        assert figure.get_tightbbox().width < 1.02 * figure.get_figwidth(), name
        plt.close(figure)


def test_control_characters_are_written_out(tmp_path):
    fit = relabelled(cace.simulate.two_arm(120, random_seed=1), "\x00\x1b[31m")
    fit.save(tmp_path / "fit.nc")
    assert cace.load(tmp_path / "fit.nc").effects()["reference"][0] == r"control\x00\x1b[31m"
    fit.report(tmp_path / "a.html", title="a\x07b", include_data=False)
    assert (tmp_path / "a.html").read_text("utf-8").replace("\n", "").isprintable()


def long_table():
    rows = [["Difference in means", *["12.3 (10.1 to 14.5)"] * 4]] * 4
    rows = [row for k in range(6) for row in [[f"Dose {k} in \u03bcg of \u03b2-agonist"], *rows]]
    return markup.latex(
        text_table(["", *"ABCD"], rows, "\u0394 SpO\u2082 \u2265 2.", "A note.").content
    )


def test_a_long_latex_table_continues_and_is_plain_ascii():
    text = long_table()
    assert text.isascii() and r"$\mu$g" in text and text.count("Difference in means") == 24
    assert text.count("(Continued.)") == text.count(r"\begin{table}") - 1 > 0


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_pdflatex_sets_it_within_the_page(tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs,tabularx}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{long_table()}\\end{{document}}", "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and b"Float too large" not in done.stdout
