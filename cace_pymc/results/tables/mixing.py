"""R-hat and effective sample sizes (Vehtari et al. 2021), for values of shape (..., chain, draw).

They are tested equal to ArviZ's. Importing ArviZ takes longer than most fits do, and it takes one
quantity at a time.
"""

import numpy as np
from scipy.special import ndtri


def halves(draws: np.ndarray) -> np.ndarray:
    """Each chain as two. An odd draw in the middle is left out."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Blom's scores over all chains; ties take their average rank."""
    size = values.shape[-2] * values.shape[-1]
    by_half_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(values.shape)
    for out, row in zip(scores.reshape(-1, size), values.reshape(-1, size), strict=True):
        _, level, ties = np.unique(row, return_inverse=True, return_counts=True)
        out[:] = by_half_rank[2 * ties.cumsum() - ties - 1][level]
    return scores


def plain_r_hat(chains: np.ndarray) -> np.ndarray:
    within, between = (
        chains.var(axis=-1, ddof=1).mean(axis=-1),
        chains.mean(axis=-1).var(-1, ddof=1),
    )
    return np.sqrt(between / within + 1 - 1 / chains.shape[-1])


def r_hat(draws: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
    """Rank-normalised, split and folded. `scores` saves ranking the halves again."""
    split = halves(draws)
    folded = np.abs(split - np.median(split, axis=(-2, -1), keepdims=True))
    bulk = plain_r_hat(normal_scores(split) if scores is None else scores)
    return np.fmax(bulk, plain_r_hat(normal_scores(folded)))


def effective_size(chains: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence, for chains that are already split."""
    count, length = chains.shape[-2:]
    means = chains.mean(axis=-1, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    power = (np.abs(np.fft.rfft(chains - means, padded)) ** 2).mean(axis=-2)
    covariance = np.fft.irfft(power, padded)[..., :length] / length
    variance = covariance[..., :1] + means.var(axis=-2, ddof=1)
    rho = 1 - (covariance[..., :1] * length / (length - 1) - covariance) / variance
    rho[..., 0] = 1
    last = max((length - 3) // 2, 0)
    even, pairs = (
        rho[..., : 2 * last + 1 : 2],
        rho[..., : 2 * last + 1 : 2] + rho[..., 1 : 2 * last + 2 : 2],
    )
    counted = np.logical_and.accumulate(pairs > 0, axis=-1) & (np.arange(last + 1) < last)
    total = (np.minimum.accumulate(pairs, axis=-1) * counted).sum(axis=-1)
    # The first pair that is not counted gives its even term, unless both are negative.
    ends = np.where(pairs >= 0, even, np.maximum(even, 0))
    total += np.take_along_axis(ends, counted.sum(axis=-1, keepdims=True), axis=-1)[..., 0] / 2
    size = count * length
    return np.where(
        variance[..., 0] > 0, size / np.maximum(2 * total - 1, 1 / np.log10(size)), size
    )


def tail_size(draws: np.ndarray) -> np.ndarray:
    """The lesser effective size of the 5% and 95% quantiles."""
    limits = np.quantile(draws, [0.05, 0.95], axis=(-2, -1), keepdims=True)
    return effective_size(halves(draws <= limits).astype(float)).min(axis=0)
