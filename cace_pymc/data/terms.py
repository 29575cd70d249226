"""A named matrix of covariates, and what its columns span."""

from dataclasses import dataclass

import numpy as np

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Terms:
    """Covariate columns without an intercept."""

    matrix: np.ndarray
    names: tuple[str, ...]

    @classmethod
    def of(cls, columns: list[tuple[str, np.ndarray]], rows: int) -> "Terms":
        matrix = np.array([values for _, values in columns], dtype=float).reshape(-1, rows).T
        return cls(matrix, tuple(name for name, _ in columns))

    def plus(self, other: "Terms") -> "Terms":
        return Terms(np.hstack([self.matrix, other.matrix]), self.names + other.names)

    def extended(self, other: "Terms", present: np.ndarray) -> "Terms":
        """These terms, and those of `other` that add something to them."""
        if not other.names:
            return self
        both = self.plus(other)
        spanned = redundant(both.matrix[present])
        keep = [i for i in range(len(both.names)) if i not in spanned]
        return Terms(both.matrix[:, keep], tuple(both.names[i] for i in keep))


def redundant(matrix: np.ndarray) -> dict[int, list[int]]:
    """Each column that an intercept and earlier columns determine, with those columns."""
    if not matrix.shape[1]:
        return {}
    centred = matrix - matrix.mean(axis=0)
    varies = np.ptp(matrix, axis=0) > 1e-13 * np.abs(matrix).max(axis=0)
    scaled = centred / np.where(varies, np.linalg.norm(centred, axis=0), np.inf)
    # R has the geometry of the columns at a size that does not grow with the rows.
    columns = np.asarray(np.linalg.qr(scaled, mode="r"))
    basis = np.empty((len(columns), 0))
    kept: list[int] = []
    found = {}
    for position, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > _TOLERANCE:
            basis = np.column_stack([basis, rest / length])
            kept.append(position)
        else:
            weights = np.linalg.lstsq(columns[:, kept], column)[0]
            found[position] = [i for i, w in zip(kept, weights, strict=True) if abs(w) > 1e-5]
    return found
