"""A scale or an estimand is one record, and one solver decides what is identified."""

import ast
import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trials import effect_row, model_of, quick_fit

import cace_pymc as cace
from cace_pymc.estimands.contrasts import contrasts
from cace_pymc.estimands.kinds import ESTIMANDS
from cace_pymc.estimands.scales import SCALES, Scale
from cace_pymc.estimands.solver import Solver
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.normal import FAMILY

# These also name a summary's column, a curve, a parameter or a statistic, or are plain words.
NAMES = (SCALES.keys() | ESTIMANDS.keys()) - {"median", "survival"}
OTHER_USES = {
    "difference": {"distributions.py", "further.py", "wording.py"},
    "risk": {"statistics.py", "prior_influence.py"},
}


def test_the_results_layer_never_names_a_scale_or_an_estimand():
    named = [
        (path.name, node.value)
        for path in (Path(cace.__file__).parent / "results").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and node.value in NAMES
        if path.name not in OTHER_USES.get(node.value, ())
    ]
    assert named == []


@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
def test_a_new_scale_is_its_record_and_its_arithmetic(monkeypatch, tmp_path):
    class InDozens(type(FAMILY)):
        scales = ("difference", "dozens")

        def totals(self, total, share):
            return [total, total / 12]

        def compare(self, treated, reference):
            return [treated - reference, (treated - reference) / 12]

    record = Scale("dozens", "Dozens of {outcome}", note="Twelve {outcome} make one.")
    monkeypatch.setitem(SCALES, "dozens", record)
    frame = cace.simulate.two_arm(100, random_seed=1)
    fit = quick_fit(model_of(cace.TwoArm, frame, family=InDozens()), draws=20)
    for robust in (True, False):
        plain, dozens = (effect_row(fit.effects(robust=robust), scale=s) for s in InDozens.scales)
        assert dozens["upper"] == pytest.approx(plain["upper"] / 12)
    fit.report(tmp_path / "table.md")
    assert "Dozens of y" in (tmp_path / "table.md").read_text("utf-8")
    assert "Twelve y make one." in repr(fit)


@given(
    st.sets(st.sampled_from(list(itertools.product(range(3), repeat=3))), min_size=1, max_size=6)
)
def test_the_solvers_weights_give_the_truth_in_any_table_of_strata(rows):
    takes, rng = np.array(sorted(rows)), np.random.default_rng(0)
    table = StrataTable(tuple(map(str, range(len(takes)))), takes)
    solver, shares, means = Solver(table), rng.random(len(takes)), rng.normal(size=(len(takes), 3))
    totals = shares[:, None] * np.take_along_axis(means, takes, axis=1)
    for contrast in filter(solver.determines, contrasts(table, True, single_strata=True)):
        members, (one, other) = solver.members(contrast), contrast.arms
        wanted = solver.means(members, one) - solver.means(members, other)
        weights = solver.for_means(wanted, solver.groups, contrast.arms)
        revealed = sum(w * totals[solver.groups[g], g[0]].sum() for g, w in weights.items())
        assert revealed == pytest.approx((totals[:, one] - totals[:, other]) @ members)


def test_no_modules_import_each_other_in_a_circle():
    from graphlib import TopologicalSorter

    graph = pytest.importorskip("grimp").build_graph("cace_pymc", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
