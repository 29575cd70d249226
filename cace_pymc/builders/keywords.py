"""The keywords that several builders share, as their docstrings describe them."""

_EVERY_BUILDER = """
data : DataFrame or path
    A pandas, polars or Arrow frame, or a CSV, Excel, Stata, SPSS, SAS, R or Parquet file.
assigned : str
    The column of the randomised arm.
control : label
    The control arm's label. It is needed unless that is plain, as 0 or "placebo" is.
covariates : str or list of str
    Columns measured before randomisation, or the right-hand side of a formula.
compliance_covariates : str or list of str
    Those that predict the compliance class. By default they are `covariates`; `[]` means none.
priors : "paper" or dict
    A dict of priors by parameter name, such as `{"effect": "Normal(0, 5)"}`, or the paper's own.
    The defaults are scaled to the data. Giving priors makes the reported view model-based.
cace_prior : prior, list or dict
    A prior on the main CACE, such as "Normal(-3, 2)", as a difference in the outcome's units or in
    risk. It acts in either view. Several CACEs need one each: a list, or a dict by arm or visit.
margin : float
    The margin of non-inferiority. A difference is positive if a higher outcome is worse, and
    negative if a lower one is. A ratio is above 1 if higher is worse. See `Fit.non_inferiority`.
margin_scale : str
    The scale of `margin`, such as "risk_ratio". By default it is the difference.
auxiliary : str or list of str
    Columns, which may follow randomisation and have gaps, that help to fill missing outcomes and
    receipt in the randomisation-based view. They never adjust the effect.
imputation_id : str
    The column that numbers stacked imputed data sets, which are then pooled by Rubin's rules. Set
    0, if there is one, is the data before imputation.
cluster : str
    The column of clusters, for a cluster-randomised trial or for many centres.
effect_by : str
    A column of subgroups, each of which gets its own CACE.
modifiers : str or list of str
    Baseline columns, or the right-hand side of a formula, along which the CACE varies. They are
    added to the covariates. See `Fit.modifiers`.
robust : bool
    True to report the randomisation-based view, and False the model's own posterior. By default
    it is True unless you give `priors`.
weights : str
    The column of sampling weights.
randomised_within : str or list of str
    The column, or columns, of randomisation strata or matched pairs.
missing_shift : float or dict
    For outcomes that are missing not at random: how far they differ from those of similar people
    who were seen. It is in log odds or log rates for a binary outcome or a count. A dict gives it
    by arm, or for the "treated" and the "untreated".
id : str
    For long data, the column that identifies each participant.
time : str
    For long data, the column of visits.
**reading : dict
    How to read the data: `event`, `order`, `treated_values`, `threshold`, `missing_codes`,
    `impute`, `subset`, `baseline`, `blank_means`, `columns`, `sheet`, `encoding`, `decimal`,
    `dayfirst`, `randomised_at` and `visits`; and for a report, `labels` and `characteristics`. The
    manual's page on preparing data explains each.
"""

ONE_OUTCOME = f"""{_EVERY_BUILDER}
received : str
    The column that says who took the treatment.
outcome : str
    The column of the outcome. It is blank where the outcome is missing.
family : str or Family
    The outcome's distribution in the model: "normal", "bernoulli", "flexible" (any shape),
    "ordinal", "student", "poisson", "negative_binomial", "gamma", or your own. "auto" takes an
    outcome with two values as binary, and any other as normal.
counts : str
    A column of frequencies, if a row stands for several people.
exclusion : bool, float, prior, dict or "equal"
    The effect of the offer on people whose treatment it does not change. True is the exclusion
    restriction, under which there is none. False estimates it, a number fixes it (in log odds or
    log rates for a binary outcome or a count), and "equal" makes it the same as on compliers. A
    prior such as "Normal(0, 1)" leaves it uncertain. A dict gives it separately for the
    "never-taker" and the "always-taker".
missing : {{"mar", "latent"}}
    Whether outcomes are missing at random given arm, receipt and covariates, or are latently
    ignorable, so that having one may depend on the compliance class.
variance : {{"common", "by_stratum"}}
    Whether the model gives each compliance class its own residual sd.
slopes : {{"common", "by_stratum"}}
    Whether the model gives each compliance class its own slopes on the covariates, partly pooled.
visit : label
    For long data, the visit to analyse.
quantiles : float or list of float
    With `family="flexible"`, the quantiles to compare. By default they are the quartiles.
status : str
    For a time to an event, the column that says whether `outcome` ended in the event.
competing : label or list of labels
    The values of `status` that are competing events, such as death from another cause. Effects are
    then on the event's cumulative incidence.
at : float or list of float
    The times at which to report risks and restricted means. By default there is one, late in
    follow-up.
hazards : {{"free", "proportional"}}
    Whether the model takes the treatment's hazard ratio as constant, and so reports it.
exposure : str
    For a count, the column of follow-up. Effects are then on the rate per unit of it.
principal_ignorability : bool
    Whether to let the covariates stand in for the exclusion restriction.
therapist : str
    For a partially nested trial, the column of therapists or groups among those treated.
cluster_effects : bool
    Whether the effect varies by `cluster`. Each cluster's CACE is then reported too.
"""

OVER_TIME = f"""{_EVERY_BUILDER}
outcome : str or list of str
    The column of the outcome; for wide data, a column for each visit, in time order.
wishart_scale : array_like
    With `priors="paper"`, the Wishart prior's matrix as WinBUGS takes it, or its diagonal. By
    default that is 0.02.
family : {{"auto", "normal", "bernoulli"}}
    The outcome's distribution in the model. "auto" takes an outcome with two values as binary.
variance : {{"common", "by_stratum", "by_treatment", "both"}}
    What the model's residual sd differs by.
missing : {{"mar", "latent"}}
    Whether dropout is at random given the history so far, or depends on the compliance class and
    not on earlier outcomes.
"""
