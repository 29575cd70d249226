"""The keywords that several simulators share, as their docstrings describe them."""

SHARED = """
n : int
    The number of participants, in all arms together.
effect : float
    The true CACE, on the family's link scale.
complier_share : float
    The share of compliers.
always_taker_share : float
    The share of always-takers. Everyone else is a never-taker.
family : str or Family
    The outcome's distribution. Means and effects are log odds for "bernoulli" and for "ordinal",
    which has five categories. They are on the log scale for counts, for "gamma", for "flexible",
    which is skewed with zeros, and for "survival", which is a censored time with its `event`.
    "competing_risks" adds a competing event, coded 2, whose hazard is 0.5 for everyone.
mean : float
    The mean of untreated compliers.
sd : float
    The residual sd of a continuous outcome.
stratum_gap : float
    How far untreated never-takers lie below compliers, and always-takers above them.
slope : float
    The slope of the outcome on `x`, a standard normal covariate.
uptake_slope : float
    The slope of the log odds of uptake on `x`.
follow_up : float or dict
    The chance of having an outcome. Where a dict is accepted, it gives that chance for each
    compliance class, as one number or one for each arm.
clusters : int
    The number of clusters, which are then randomised whole.
cluster_sd : float
    The sd of the clusters' intercepts for the outcome.
cluster_uptake_sd : float
    The sd of the clusters' intercepts for the log odds of uptake.
risks : list of float
    The risks of a binary outcome in people who take whatever they are offered, in each arm with
    the control first. They take the place of the family, the mean and the effects.
icc : float
    The intracluster correlation of untreated compliers' outcomes, in place of `cluster_sd`. A
    normal outcome's `sd` then includes the clusters' part.
correlation : float
    The correlation between neighbouring visits.
dropout : float
    The average chance of leaving at each later visit.
"""
