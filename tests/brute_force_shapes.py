"""The flexible, ordinal and time-to-event likelihoods, person by person.

They take the family's cut points and basis as given, and share no arithmetic with the library.
"""

import numpy as np
from brute_force import by_stratum, shares_given
from scipy import stats
from scipy.special import expit, logit


def _predictors(v, family, row, stratum, x, exclusion):
    """The linear predictor, and the shape's departure from the pooled trial's."""
    eta = float(v["intercept"].sel(stratum=stratum)) + (
        float(v["slope"][0]) * x if "slope" in v else 0
    )
    eta += by_stratum(v, stratum, row.arm == "treatment") * x
    if "cluster_z" in v:
        eta += float(v["cluster_sd"] * v["cluster_z"].sel(cluster=str(row.cluster)))
    changes = {} if stratum == "complier" else {"intercept": {"other_stratum": stratum}}
    if row.arm == "treatment" and stratum == "complier":
        changes["effect"] = {"group": row.kind} if v["effect"].ndim else {}
    elif row.arm == "treatment" and exclusion is False:
        changes["offer_effect"] = {"non_complier": stratum}
    elif row.arm == "treatment" and exclusion is not True:
        eta += exclusion
    shape = np.zeros(len(family.offset))
    if "shared_shape" in v:
        shape += v["shared_shape"].values @ family.shared.values
    for name, where in changes.items():
        eta += 0 if name == "intercept" else float(v[name].sel(where))
        if f"{name}_shape" in v:
            shape += v[f"{name}_shape"].sel(where).values @ family.own.values
    if len(family.causes) == 2 and "cause_slope" in v:
        shape[len(shape) // 2 :] += float(v["cause_slope"][0]) * x
    return eta, shape


def bin_chances(frame, family, eta, shape):
    y, tops = frame["y"].dropna().to_numpy(), family.bins.tops
    pooled = np.diff([(y <= top).mean() for top in tops], prepend=0)
    z = stats.norm.ppf(pooled.cumsum() - pooled / 2)
    z = (z - pooled @ z) / np.sqrt(pooled @ (z - pooled @ z) ** 2)
    weights = pooled * np.exp(shape + eta * z)
    return weights / weights.sum()


def hazards(frame, family, eta, shape):
    """The chance of the event at each event time, among those who reach it."""
    y, had_event, found = frame["y"].to_numpy(), frame["event"].to_numpy() > 0, {}
    for j, time in enumerate(sorted(set(y[had_event]))):
        events, at_risk = (y[had_event] == time).sum(), (y >= time).sum()
        pooled = events / (at_risk if at_risk > events else events + 0.5)
        found[time] = 1 - (1 - pooled) ** np.exp(eta + shape[(family._last < j).sum()])
    return found


def cause_shares(frame, family, shape):
    """The chance that an event at each event time is the one of interest."""
    times = sorted(set(frame.loc[frame["event"] > 0, "y"]))
    if len(family.causes) == 1:
        return dict.fromkeys(times, 1.0)
    interval = {time: (family._last < j).sum() for j, time in enumerate(times)}
    found = {}
    for time, k in interval.items():
        ends = frame.loc[frame["y"].map(interval) == k, "event"]
        pooled = np.log(((ends == 1).sum() + 0.5) / ((ends == 2).sum() + 0.5))
        found[time] = expit(pooled + shape[len(shape) // 2 + k])
    return found


def density(frame, family, row, eta, shape):
    if "event" not in frame:
        return bin_chances(frame, family, eta, shape)[(family.bins.tops < row.y).sum()]
    own = hazards(frame, family, eta, shape)
    terms = [h if t == row.y and row.event else 1 - h for t, h in own.items() if t <= row.y]
    share = cause_shares(frame, family, shape).get(row.y, np.nan)
    return np.prod(terms) * [1, share, 1 - share][int(row.event)]


def person_shares(v, frame, row):
    shift = 0.0
    if "compliance_cluster_z" in v:
        order = {"never-taker": 0, "complier": 1, "always-taker": 2}
        z = v["compliance_cluster_z"].sel(cluster=str(row.cluster))
        shift = np.array([order[s] for s in v["stratum"].values]) * float(
            v["compliance_cluster_sd"] * z
        )
    return shares_given(v, row.x - frame["x"].mean(), shift)


def two_arm(frame, v, family, exclusion=True):
    """Each person's log-likelihood."""
    found = []
    for row in frame.itertuples():
        x, total = row.x - frame["x"].mean(), 0.0
        for stratum, term in zip(v["stratum"].values, person_shares(v, frame, row), strict=True):
            takes = stratum == "always-taker" or (stratum == "complier" and row.arm == "treatment")
            if not np.isnan(row.received) and takes != row.received:
                continue
            if seen := not np.isnan(row.y):
                term *= density(
                    frame, family, row, *_predictors(v, family, row, stratum, x, exclusion)
                )
            if "response" in v:
                cell = f"{stratum}, {'taking treatment' if takes else 'untreated'}"
                odds = logit(float(v["response"].sel(response_cell=cell)))
                chance = expit(odds + float(v["response_slope"][0]) * x)
                term *= chance if seen else 1 - chance
            total += term
        found.append(np.log(total))
    return np.array(found)


def complier_distributions(frame, v, family):
    """The values, and their chances when treated and when not. A time past the last is inf, and
    so is that of a competing event."""
    found = []
    for arm in ("treatment", "control"):
        parts, weights = [], []
        for row in frame.assign(arm=arm).itertuples():
            given = _predictors(v, family, row, "complier", row.x - frame["x"].mean(), True)
            weights.append(person_shares(v, frame, row)[0])
            if "event" in frame:
                own = hazards(frame, family, *given)
                values, outlasts = [*own, np.inf], np.cumprod([1 - h for h in own.values()])
                shares = list(cause_shares(frame, family, given[1]).values())
                chances = -np.diff(outlasts, prepend=1) * shares
                parts.append(np.append(chances, 1 - chances.sum()))
            else:
                bins = np.searchsorted(family.bins.tops, frame["y"].dropna())
                values = frame["y"].dropna().groupby(bins).mean()
                parts.append(bin_chances(frame, family, *given))
        found.append(np.average(parts, axis=0, weights=weights))
    return np.array(values), *found
