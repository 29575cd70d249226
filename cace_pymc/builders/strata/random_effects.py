"""Effects of treatment that vary by therapist, or by centre."""

from dataclasses import replace
from itertools import compress

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.results.contract import Assumption
from cace_pymc.words import quoted

BORROWS = "Each cluster's effect borrows from the others, which only the model can do."
_FEWEST_CLUSTERS, _MOST_CLUSTERS = 3, 200


def settled(trial: Trial, options: StrataOptions) -> Trial:
    """With `cluster_effects`, arms are compared within clusters unless other strata are given."""
    if not options.cluster_effects:
        return trial
    if trial.cluster is None:
        raise ValueError("cluster_effects needs cluster=, the column of centres or studies.")
    if trial.groups or trial.therapists:
        raise ValueError(
            "cluster_effects gives the effect one source of variation, and "
            f"{'effect_by' if trial.groups else 'therapist'}= another. Give one of them."
        )
    name, clusters = f"Column {trial.columns['cluster']!r} (cluster)", len(trial.clusters)
    if not _FEWEST_CLUSTERS <= clusters <= _MOST_CLUSTERS:
        raise DataError(
            f"{name} has {clusters:,} values, and cluster_effects takes {_FEWEST_CLUSTERS} to "
            f"{_MOST_CLUSTERS}. For fewer use effect_by=; for more, leave cluster_effects out."
        )
    sizes = np.zeros((clusters, len(trial.arms)))
    np.add.at(sizes, (trial.cluster, trial.arm), trial.counts * trial.allocation.present)
    lacking = sizes.min(axis=1) == 0
    if 2 * lacking.sum() > clusters:
        raise DataError(
            f"{name} has nobody from some arm in {quoted(list(compress(trial.clusters, lacking)))}"
            ", so those have no effect of their own. If whole clusters were randomised, leave "
            "cluster_effects out: cluster= alone allows for them."
        )
    if trial.randomisation_strata:
        return trial
    stratum = np.arange(clusters)
    # Those that lack an arm join the smallest one that has them all.
    stratum[lacking] = np.where(lacking, np.inf, sizes.sum(axis=1)).argmin()
    return replace(
        trial,
        randomisation_stratum=renumbered(stratum)[trial.cluster],
        randomisation_strata=tuple(compress(trial.clusters, ~lacking)),
        columns=trial.columns | {"randomised_within": trial.columns["cluster"]},
    )


def by_cluster(m: StrataMixture) -> StrataMixture:
    """The same likelihood, with its totals kept apart for each cluster."""
    trial = replace(m.trial, group=m.trial.cluster, groups=m.trial.clusters)
    cells = replace(m.cells, design=m.cells.design.repeat(len(trial.groups), axis=0))
    return type(m)(trial, m.layout, cells, m.shared_strata)


def design(trial: Trial, options: StrataOptions) -> list[str]:
    if trial.therapists:
        return [
            f"{len(trial.therapists):,} therapists or groups ({trial.columns['therapist']}) add "
            "their own effect to those they treat. Effects are for therapists like these."
        ]
    if options.cluster_effects:
        return [
            f"Each {trial.columns['cluster']} has its own effect. The overall effects are for "
            "clusters like these, and allow for the variation between them."
        ]
    return []


def assumptions(trial: Trial, options: StrataOptions) -> list[Assumption]:
    if trial.therapists:
        statement = (
            "Therapists' effects are independent draws from one population, and say nothing "
            "about who attends."
        )
        return [Assumption("Exchangeable therapists", statement)]
    statement = (
        "Clusters' effects are normal, and unrelated to their size, compliance and untreated "
        "outcome. A cluster's departure is the same for every treatment."
    )
    return [Assumption("Exchangeable clusters", statement, True, True)] * options.cluster_effects
