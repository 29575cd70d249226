import pandas as pd
import pytest
from trials import read_cross_section

from cace_pymc.data import UNKNOWN
from cace_pymc.datasets.published import odin, three_arm, vitamin_a


@pytest.fixture(scope="module")
def people():
    return odin()


def test_vitamin_a_gives_the_published_wald_estimate():
    table = vitamin_a()
    arms = table.assign(alive=table.survived * table.n, took=table.received * table.n)
    totals = arms.groupby("assigned").sum()
    itt = (totals.alive / totals.n).diff()[1]
    assert table.n.sum() == 23_682
    assert 1000 * itt / (totals.took / totals.n)[1] == pytest.approx(3.228, abs=5e-4)


def test_three_arm_has_400_in_each_arm_and_the_published_uptake():
    table = three_arm()
    assert table.groupby("arm").n.sum().tolist() == [400, 400, 400]
    assert table.groupby("took").n.sum().to_dict() == {"A": 380, "B": 320, "control": 500}
    assert table.n[table.success == 1].sum() == 789


def test_odin_gives_the_published_moment_estimate(people):
    offered = people[people.arm == "treatment"]
    share, means = offered.attended.mean(), offered.groupby("attended").bdi6.mean()
    itt = share * means[1] + (1 - share) * means[0] - people.bdi6[people.arm == "control"].mean()
    assert (len(people), people.bdi6.isna().sum()) == (427, 110)
    assert itt / share == pytest.approx(-3.47, abs=0.005)


def test_odin_cells_add_up_to_the_totals_printed_in_the_paper(people):
    cells = people.groupby(["arm", "attended"])
    assert cells.size().tolist() == [191, 108, 128]
    assert cells.bdi6.count().tolist() == [140, 59, 118]
    assert cells.bdi0.mean().tolist() == pytest.approx([22.58, 22.36, 23.15], abs=0.01)
    assert cells.bdi0.std().tolist() == pytest.approx([8.06, 8.40, 8.27], abs=0.01)
    assert cells.bdi6.mean().tolist() == pytest.approx([15.16, 13.22, 13.32], abs=0.01)
    assert cells.bdi6.std().tolist() == pytest.approx([10.42, 9.35, 10.14], abs=0.01)
    adherence = {"attended": 128, "refused": 52, "discontinued": 36, "did not attend": 20}
    assert people.adherence.value_counts().to_dict() == adherence
    assert people.started.sum() == 164


def test_odin_matches_its_most_awkward_cell_within_the_scale(people):
    cell = people.query("centre == '1 Ireland' and arm == 'treatment' and attended == 0").bdi6
    assert (cell.count(), cell.mean(), cell.std()) == pytest.approx((2, 1.00, 1.41), abs=0.002)
    assert people[["bdi0", "bdi6"]].stack().dropna().between(0, 63).all()


def test_odin_is_labelled_repeatable_and_fresh(people):
    again = odin()
    pd.testing.assert_frame_equal(again, people)
    assert again is not people
    assert again.attrs["reconstructed"] is True


def test_odin_treatment_type_is_defined_by_the_offer(people):
    trial = read_cross_section(
        people,
        assigned="arm",
        received="attended",
        outcome="bdi6",
        covariates=["bdi0", "centre"],
        effect_by="treatment_type",
    )
    assert trial.groups == ("problem-solving", "psychoeducation")
    assert [(trial.group == g).sum() for g in (UNKNOWN, 0, 1)] == [191, 128, 108]
    assert len(trial.covariate_names) == 8
