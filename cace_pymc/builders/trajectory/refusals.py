"""Options of the models over time that cannot be combined."""

from cace_pymc.data.trial import Trial
from cace_pymc.options.models import TrajectoryOptions


def refuse_conflicts(trial: Trial, options: TrajectoryOptions) -> None:
    if not trial.family.support.is_binary:
        return
    if options.variance != "common":
        raise ValueError("A binary outcome's variance follows from its risk. Leave variance= out.")
    if options.uses_papers_priors:
        raise ValueError("The paper has no priors for a binary outcome. Leave priors= out.")


def refuse_conflicts_with_stops(options: TrajectoryOptions) -> None:
    without_classes = "When treatment stops the model has no classes"
    if options.uses_papers_priors:
        raise ValueError("The paper has no model in which treatment stops. Leave priors= out.")
    if options.missing == "latent":
        raise ValueError(f"{without_classes} for dropout to depend on. Leave missing= out.")
    if options.variance in ("by_stratum", "both"):
        raise ValueError(f"{without_classes}, so variance can only be 'common' or 'by_treatment'.")
    if options.informative_delay is False:
        raise ValueError(
            "When treatment stops, every start and stop may depend on prognosis. Leave "
            "informative_delay= out."
        )
