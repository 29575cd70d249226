"""Sentences about the parts that the models over time share."""

from cace_pymc.builders import wording
from cace_pymc.likelihoods.trajectory.model import TrajectoryMixture
from cace_pymc.results.contract import Assumption

_SCALED_BY = {"sd_ratio": "class", "treated_sd_ratio": "treatment"}


def relative_effect(ratio: float) -> str:
    return "the same effect" if ratio == 1 else f"{ratio:g} times the effect"


def _distribution(m: TrajectoryMixture) -> str:
    if m.is_binary:
        return "probits that share a normally distributed level for each person"
    scaled = " and by ".join(by for name, by in _SCALED_BY.items() if name in m.layout.parameters)
    spread = f", scaled by {scaled}" if scaled else " for all classes and both arms"
    return f"multivariate normal, with one unstructured covariance{spread}"


def method(m: TrajectoryMixture) -> str:
    clusters = " Clusters had random intercepts." * bool(m.trial.clusters)
    return f"The outcomes were {_distribution(m)}.{clusters}"


def design_lines(m: TrajectoryMixture) -> list[str]:
    trial, lines = m.trial, wording.covariate_lines(m.trial) + wording.modifier_lines(m.trial)
    if trial.groups:
        lines.append(
            f"Separate effects by {trial.columns['effect_by']}: {', '.join(trial.subgroups)}."
        )
    if trial.clusters:
        uptake = " and for uptake" * ("compliance_cluster_z" in m.layout.parameters)
        lines.append(
            f"{len(trial.clusters):,} clusters ({trial.columns['cluster']}), with random "
            f"intercepts for the outcome{uptake}."
        )
    return lines


def assumptions(m: TrajectoryMixture) -> list[Assumption]:
    listed = wording.missing_at_random(m.trial)
    if "response" in m.layout.parameters:
        statement = (
            "Missing a visit may depend on the class, the treatment taken, covariates and missing "
            "the visit before. Given those, it depends neither on the arm nor on any outcome."
        )
        listed = [Assumption("Latent ignorability", statement), *wording.unknown_receipt(m.trial)]
    if m.trial.clusters:
        statement = "Nobody is affected by assignments in other clusters, or by others' treatment."
        listed.append(Assumption("Independent clusters", statement))
    statement = f"Given a person's class and treatment, the outcomes are {_distribution(m)}."
    return [*listed, Assumption("Outcome model", statement, testable=True, model_only=True)]
