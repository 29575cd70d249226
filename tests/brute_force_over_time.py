"""The trajectory mixture with every option, person by person, sharing no library code."""

import itertools

import numpy as np
from brute_force import covariance_of, shares_given
from scipy import integrate, stats
from scipy.special import expit, logit


def _own(v, name, **labels):
    """Zero for a parameter, or an element of one, that the model lacks."""
    if name not in v or any(label not in v[dim] for dim, label in labels.items()):
        return 0.0
    return v[name].sel(labels).values.squeeze()


def _cluster(v, name, person):
    return _own(v, f"{name}_sd") * _own(v, f"{name}_z", cluster=str(person["site"].iloc[0]))


def _histories(name, offered, v, kind):
    """Each course of receipt, with the labels of the choices that led to it."""
    visits, arm = v.sizes["visit"], "treatment" if offered else "control"
    if kind == "periods":
        for took in itertools.product((0, 1), repeat=visits):
            after = ["", *(", continuing" * last for last in took)]
            yield took, [(f"{arm}, before {t + 1}", after[t], took[t]) for t in range(visits)]
    elif kind == "constant":
        yield [name == "always-taker" or (name == "complier" and offered)] * visits, []
    elif name == "never-taker" or (name == "never switches" and not offered):
        yield [0] * visits, []
    elif not offered:
        yield np.arange(1, visits + 1) >= int(name.split()[-1]), []
    else:
        longest = v.sizes.get("choice", 0)
        for delay in range(longest + 1):
            asked = range(min(delay + 1, longest))
            made = [(f"{arm}, before {t + 1}", "", t == delay) for t in asked]
            yield np.arange(visits) >= delay, made


def _density(y, mean, scale, v):
    seen = ~np.isnan(y)
    if "level_correlation" not in v:
        covariance = (covariance_of(v) * np.outer(scale, scale))[seen][:, seen]
        return stats.multivariate_normal.pdf(y[seen], mean[seen], covariance) if seen.any() else 1
    r = float(v["level_correlation"])

    def given(level):
        risk = stats.norm.cdf((mean[seen, None] + r**0.5 * level) / (1 - r) ** 0.5)
        return stats.norm.pdf(level) * stats.bernoulli.pmf(y[seen, None], risk).prod(axis=0)

    return integrate.fixed_quad(given, -9, 9, n=200)[0]


def _attendance(y, took, name, x, v):
    if "response" not in v:
        return 1.0
    seen = ~np.isnan(y)
    odds = logit(v["response"].values) + _own(v, "response_by_stratum", other_stratum=name)
    odds += took * _own(v, "response_if_treated") + x @ v["response_slope"].values
    odds[1:] += ~seen[:-1] * _own(v, "response_after_gap")
    return np.where(seen, expit(odds), expit(-odds)).prod()


def _in_class(person, name, x, v, kind, ratio):
    y, received = person["y"].to_numpy(), person["received"].to_numpy()
    offered, total = person["arm"].iloc[0] == "treatment", 0.0
    effect = v["effect"].sel(group=person["age"].iloc[0]) if "group" in v.dims else v["effect"]
    for history, choices in _histories(name, offered, v, kind):
        took = np.array(history, dtype=float)
        if (took != received)[~np.isnan(received)].any():
            continue
        mean = (v["visit_mean"] + v["class_deviation"].sel(stratum=name)).values
        mean = mean + x @ v["slope"].values + _cluster(v, "cluster", person)
        single = np.diff(effect.values, prepend=0)
        mean += (1 if offered else ratio) * np.convolve(took, single)[: len(y)]
        weight = _attendance(y, took, name, x, v)
        for occasion, after, taken in choices:
            odds = logit(float(v["take_up"].sel(choice=occasion + after)))
            odds += _own(v, "take_up_by_stratum", choosing_stratum=name)
            odds += x @ v["take_up_slope"].values + _cluster(v, "compliance_cluster", person)
            weight *= expit(odds if taken else -odds)
            mean += (taken - expit(odds)) * v["selection"].sel(occasion=occasion).values
        scale = np.where(took, _own(v, "treated_sd_ratio"), 1) if "treated_sd_ratio" in v else 1
        scale = np.ones(len(y)) * scale * (_own(v, "sd_ratio", other_stratum=name) or 1)
        total += weight * _density(y, mean, scale, v)
    return total


def _uptake(name, visits):
    """The number of arms in which the class is treated, averaged over the visits."""
    if name.startswith("switches"):
        return 1 + (visits + 1 - int(name.split()[-1])) / visits
    return {"never-taker": 0, "always-taker": 2}.get(name, 1)


def terms(frame, v, kind, ratio=1.0):
    """(person, class): the probability of the class and of the person's record."""
    names, rows = v["stratum"].values.tolist(), []
    uptake = np.array([_uptake(name, v.sizes["visit"]) for name in names])
    covariates = frame[["x"]].assign(young=1.0 * frame["age"].eq("young"))
    for _, person in frame.groupby("id"):
        x = (covariates.loc[person.index[0]] - covariates.mean()).to_numpy()
        shares = shares_given(v, x, uptake * _cluster(v, "compliance_cluster", person))
        rows.append(shares * [_in_class(person, name, x, v, kind, ratio) for name in names])
    return np.array(rows)
