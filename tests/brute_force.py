"""The papers' likelihoods written out person by person with SciPy, sharing no library code.

Each takes the raw frame and the parameters' natural values, as an xarray Dataset.
"""

import itertools

import numpy as np
from scipy import stats
from scipy.special import expit, logit


def shares_given(v, w, shift=0.0):
    if "share" not in v:
        return np.ones(1)
    log_odds = np.log(v["share"].values) + shift
    if "compliance_slope" in v:
        log_odds[1:] += v["compliance_slope"].values @ np.atleast_1d(w)
    return np.exp(log_odds) / np.exp(log_odds).sum()


def density(family, y, eta, v, stratum):
    sigma = v.get("sigma")
    if sigma is not None:
        sigma = float(sigma.sel(stratum=stratum) if sigma.ndim else sigma)
    if family == "normal":
        return stats.norm.pdf(y, eta, sigma)
    if family == "student":
        return stats.t.pdf(y, float(v["nu"]), eta, sigma)
    if family == "bernoulli":
        return stats.bernoulli.pmf(y, expit(eta))
    if family == "poisson":
        return stats.poisson.pmf(y, np.exp(eta))
    alpha = float(v["alpha"])
    return stats.nbinom.pmf(y, alpha, alpha / (alpha + np.exp(eta)))


def by_stratum(v, stratum, offered):
    """What a stratum, and its treatment, add to the slope on the one covariate."""
    if stratum == "complier":
        return v["effect_slope"].item() if offered and "effect_slope" in v else 0.0
    return v["slope_gap"].sel(slope_stratum=stratum).item() if "slope_gap" in v else 0.0


def two_arm_terms(frame, v, family="normal", exclusion=True):
    """(person, stratum) shares, and densities of everything seen given the stratum."""
    strata = v["intercept"].stratum.values.tolist()
    uptake = np.array([{"never-taker": 0, "complier": 1, "always-taker": 2}[s] for s in strata])
    shares, densities = np.zeros((2, len(frame), len(strata)))
    for i, row in enumerate(frame.itertuples()):
        offered, x = row.arm == "treatment", row.x - frame["x"].mean()
        base, shift = (float(v["slope"][0]) * x if "slope" in v else 0.0), 0.0
        if "cluster_z" in v:
            base += float(v["cluster_sd"] * v["cluster_z"].sel(cluster=str(row.cluster)))
        if "compliance_cluster_z" in v:
            z = v["compliance_cluster_z"].sel(cluster=str(row.cluster))
            shift = uptake * float(v["compliance_cluster_sd"] * z)
        shares[i] = shares_given(v, x, shift)
        for s, stratum in enumerate(strata):
            takes = stratum == "always-taker" or (stratum == "complier" and offered)
            if not np.isnan(row.received) and takes != row.received:
                continue
            eta = base + float(v["intercept"][s])
            if offered and (stratum == "complier" or exclusion == "equal"):
                eta += float(v["effect"].sel(group=row.kind) if v["effect"].ndim else v["effect"])
            elif offered and exclusion is False:
                eta += float(v["offer_effect"].sel(non_complier=stratum))
            elif offered and isinstance(exclusion, dict):
                own = exclusion.get(stratum, 0.0)
                is_prior = isinstance(own, str)
                eta += float(v["offer_effect"].sel(non_complier=stratum)) if is_prior else own
            elif offered and isinstance(exclusion, str):
                eta += v["offer_effect"].item()
            elif offered and exclusion is not True:
                eta += exclusion
            eta += by_stratum(v, stratum, offered) * x
            if "stratum_term" in v:
                eta += float(v["stratum_term"][i].sel(stratum=stratum))
            seen = not np.isnan(row.y)
            densities[i, s] = density(family, row.y, eta, v, stratum) if seen else 1.0
            if "response" in v:
                cell = f"{stratum}, {'taking treatment' if takes else 'untreated'}"
                odds = logit(float(v["response"].sel(response_cell=cell)))
                chance = expit(odds + float(v["response_slope"][0]) * x)
                densities[i, s] *= chance if seen else 1 - chance
    return shares, densities


def three_arm(frame, v):
    """The row totals of Long's Table 3."""
    rho = dict(zip(v["share"].stratum.values, v["share"].values, strict=True))

    def f(stratum, arm, y):
        risk = float(v["risk"].sel(cell=f"{stratum} under {arm}"))
        return rho[stratum] * (risk if y else 1 - risk)

    rows = {
        ("control", "control"): [(s, "control") for s in ("A+B", "A", "B", "never-taker")],
        ("A", "A"): [("A+B", "A"), ("A", "A")],
        ("A", "control"): [("B", "control"), ("never-taker", "control")],
        ("B", "B"): [("A+B", "B"), ("B", "B")],
        ("B", "control"): [("A", "control"), ("never-taker", "control")],
    }
    return np.log(
        [sum(f(*cell, r.success) for cell in rows[r.arm, r.took]) for r in frame.itertuples()]
    )


def covariance_of(v):
    visits = v.sizes["visit"]
    below = np.tril_indices(visits, -1)
    if "sigma" not in v:
        factor = np.diag(np.sqrt(v["precision_diagonal"].values))
        factor[below] = v["precision_root"].values
        return np.linalg.inv(factor.T @ factor)
    # Lewandowski, Kurowicka and Joe's recursion from partial to plain correlations.
    partial, correlation = np.zeros((visits, visits)), np.eye(visits)
    partial[below] = 2 * v["partial_correlation"].values - 1
    for j, k in zip(*below, strict=True):
        r = partial[j, k]
        for h in reversed(range(k)):
            a, b = partial[j, h], partial[k, h]
            r = r * np.sqrt((1 - a**2) * (1 - b**2)) + a * b
        correlation[j, k] = correlation[k, j] = r
    return correlation * np.outer(v["sigma"], v["sigma"])


def _mixture(frame, v, shifts_of):
    """`shifts_of(person, class)` is the treatment's part of the mean; None if it cannot fit."""
    untreated = v["class_mean"] if "class_mean" in v else v["visit_mean"] + v["class_deviation"]
    covariance, centre, out = covariance_of(v), frame["x"].mean(), []
    for _, person in frame.groupby("id"):
        y, x = person["y"].to_numpy(), person["x"].iloc[0] - centre
        seen, total = ~np.isnan(y), 0.0
        for name, share in zip(v["stratum"].values, shares_given(v, x), strict=True):
            if (shift := shifts_of(person, str(name))) is None:
                continue
            mean = untreated.sel(stratum=name).values + shift
            mean = mean + (v["slope"].values[0] * x if "slope" in v else 0)
            if "effect_slope" in v and name != "complier":
                mean = mean + v["slope_gap"].sel(other_stratum=name).values[0] * x
            if "effect_slope" in v:
                mean = mean + v["effect_slope"].values[0] * x * (shift != 0)
            if seen.any():
                share *= stats.multivariate_normal.pdf(
                    y[seen], mean[seen], covariance[seen][:, seen]
                )
            total += share
        out.append(np.log(total))
    return np.array(out)


def longitudinal(frame, v, offer=0.0):
    def shifts_of(person, name):
        offered, received = person["arm"].iloc[0] == "treatment", person["received"].iloc[0]
        takes = name == "always-taker" or (name == "complier" and offered)
        shift = v["effect"].values * takes + offer * (offered and name != "complier")
        return shift if np.isnan(received) or takes == received else None

    return _mixture(frame, v, shifts_of)


def switching(frame, v, ratio=1.0, days=None, immediate=False):
    beta = v["effect"].values

    def on_days_clock(lag):
        if lag <= 0:
            return 0.0
        knots, values = [0, *days], [beta[0] if immediate else 0.0, *beta]
        for k in range(len(days)):
            if lag < knots[k + 1]:
                part = (lag - knots[k]) / (knots[k + 1] - knots[k])
                return values[k] + part * (values[k + 1] - values[k])
        return beta[-1]

    def shifts_of(person, name):
        received, offered = person["received"].to_numpy(), person["arm"].iloc[0] == "treatment"
        if name == "never-taker" or (name == "never switches" and not offered):
            last_untreated = len(beta)
        elif offered:
            last_untreated = (received == 0).sum() if (received == 1).any() else 0
        else:
            last_untreated = int(name.split()[-1]) - 1
        path = np.arange(1, len(beta) + 1) > last_untreated
        if (path != received)[~np.isnan(received)].any():
            return None
        if days is None:
            shift = [beta[j - last_untreated] if path[j] else 0.0 for j in range(len(beta))]
        else:
            lags = (person["day"] - person["treated_at"]).fillna(0)
            shift = [on_days_clock(lag) for lag in lags]
        return np.array(shift) * (1.0 if offered else ratio)

    return _mixture(frame, v, shifts_of)


def markov_person(y, received, z, w, v, rho, nodes=61, reach=9.0):
    """Gao's section 2.3 for one person under the paper's (uncentred) parameters.

    Sums over every path of strata, and integrates each unseen potential outcome on a grid.
    """
    sigma, visits = float(np.sqrt(v["variance"])), len(y)
    covariance = sigma**2 * np.array([[1, rho], [rho, 1]])
    control = v["intercept"].values
    treated = control + np.column_stack([v["offer_effect"].values, v["effect"].values])
    g0, gy, t0, ty, tc, tyc = (
        float(v[name])
        for name in ("gamma_0", "gamma_y", "theta_0", "theta_y", "theta_c", "theta_yc")
    )
    grid, step = np.linspace(-reach * sigma, reach * sigma, nodes, retstep=True)
    total = 0.0
    for path in itertools.product((0, 1), repeat=visits):
        if z and any(s != d for s, d in zip(path, received, strict=True) if not np.isnan(d)):
            continue
        weight, carried = np.ones(1), np.zeros(1)
        probit = np.array([float(v["alpha_0"]) + v["compliance_slope"].values @ w])
        for t, s in enumerate(path):
            weight = weight * stats.norm.cdf(probit if s else -probit)
            means = np.column_stack([treated[t, s] + carried, control[t, s] + carried])
            if t == visits - 1:
                own = 1.0 if np.isnan(y[t]) else stats.norm.pdf(y[t], means[:, 1 - z], sigma)
                total += (weight * own).sum()
                break
            # Potential outcomes (Y(1), Y(0)) on one fixed grid, with the seen one pinned.
            axes = [weight @ means[:, arm] / weight.sum() + grid for arm in (0, 1)]
            cell = step**2
            if not np.isnan(y[t]):
                axes[1 - z], cell = np.array([y[t]]), step
            points = np.array(list(itertools.product(*axes)))
            gaps = (points[None] - means[:, None]).reshape(-1, 2)
            joint = stats.multivariate_normal.pdf(gaps, cov=covariance).reshape(len(means), -1)
            weight = cell * weight @ joint
            y1, delta = points[:, 0], points[:, 1] - points[:, 0]
            carried = g0 * y1 + gy * delta
            probit = float(v["theta_t"][t]) + t0 * y1 + ty * delta + s * (tc + tyc * delta)
    return np.log(total)
