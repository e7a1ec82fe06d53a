"""The penalized normal equations, with the largest random effect eliminated as a diagonal block.

    [ dense   cross    ]
    [ cross'  diagonal ]

Each record has one level of that effect, so its block is diagonal and thousands of levels cost
time in proportion to their number, not to its cube.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack, solve_triangular
from threadpoolctl import ThreadpoolController

from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.cache import lazy


@dataclass(frozen=True)
class Bordered:
    """A symmetric matrix of which only the diagonal of the last block is held."""

    dense: Floats
    cross: Floats
    diagonal: Floats

    def times(self, vector: Floats) -> Floats:
        head, tail = vector[: len(self.dense)], vector[len(self.dense) :]
        return np.concatenate([self.dense @ head + self.cross @ tail, head @ self.cross + self.diagonal * tail])

    def whole_diagonal(self) -> Floats:
        return np.concatenate([np.diag(self.dense), self.diagonal])


class Precision:
    """X'WX + S, factorized. S is the diagonal `ridge`; columns that are not `active` are held at zero."""

    def __init__(self, gram: Bordered, ridge: Floats, active: Mask) -> None:
        self.split = split = len(gram.dense)
        self._active = active[:split]
        self._diagonal = gram.diagonal + ridge[split:]
        if (self._diagonal <= 0).any():
            raise np.linalg.LinAlgError("not positive definite")
        self._ratio = gram.cross * self._active[:, None]
        self._ratio /= np.sqrt(self._diagonal)
        schur = gram.dense * np.outer(self._active, self._active) - self._ratio @ self._ratio.T
        self._ratio /= np.sqrt(self._diagonal)
        schur[np.diag_indices(split)] += ridge[:split] + ~self._active
        self._root, failed = lapack.dpotrf(schur, lower=True, clean=True)
        if failed or not np.isfinite(np.diag(self._root)).all():
            raise np.linalg.LinAlgError("not positive definite")
        self.log_determinant = float(2 * np.log(np.diag(self._root)).sum() + np.log(self._diagonal).sum())

    @property
    def nbytes(self) -> int:
        return 2 * (self._root.nbytes + self._ratio.nbytes)

    def solve(self, right: Floats) -> Floats:
        """Solve for a vector, or for each row of a matrix."""
        head, tail = right[..., : self.split] * self._active, right[..., self.split :]
        top = lapack.dpotrs(self._root, (head - tail @ self._ratio.T).T, lower=True)[0].T
        return np.concatenate([top, tail / self._diagonal - top @ self._ratio], axis=-1)

    @lazy
    def inverse(self) -> Bordered:
        lower = lapack.dpotri(self._root, lower=True)[0]
        dense = (lower + np.tril(lower, -1).T) * np.outer(self._active, self._active)
        cross = -dense @ self._ratio
        return Bordered(dense, cross, 1 / self._diagonal - np.einsum("ij,ij->j", cross, self._ratio))

    def squared_norms(self, groups: Sequence[Ints]) -> Floats:
        """The sum of squares of each block of the inverse, for groups of columns."""
        inverse = self.inverse
        member = np.zeros((len(groups), self.split))
        last = None
        for position, columns in enumerate(groups):
            if columns[0] < self.split:
                member[position, columns] = 1
            else:
                last = position
        norms = member @ inverse.dense**2 @ member.T
        if last is not None:
            norms[last] = norms[:, last] = member @ np.einsum("ij,ij->i", inverse.cross, inverse.cross)
            own, product = 1 / self._diagonal, inverse.dense @ (self._ratio @ self._ratio.T)
            norms[last, last] = own @ (2 * inverse.diagonal - own) + np.sum(product * product.T)
        return norms


def aliased_columns(gram: Floats) -> tuple[Mask, Floats]:
    """Find the columns that earlier ones determine.

    Returns which they are and, a row each, the combination of columns that vanishes on every record.
    It is a Cholesky factorization of X'X in column order: a pivot is the column's residual sum of squares on the
    earlier ones, and a column whose pivot is zero is skipped.
    """
    size = len(gram)
    # Columns are of order one on each record, so even a single record that sets one apart leaves far more than this.
    tolerance = 1e-6 + 1e-10 * gram[0, 0]
    root = np.zeros((size, size))
    aliased = np.zeros(size, bool)
    for start in range(0, size, 128):
        stop = min(start + 128, size)
        panel = gram[start:, start:stop] - root[start:, :start] @ root[start:stop, :start].T
        for j in range(start, stop):
            rest = panel[j - start :, j - start] - root[j:, start:j] @ root[j, start:j]
            aliased[j] = rest[0] <= tolerance
            if not aliased[j]:
                root[j:, j] = rest / np.sqrt(rest[0])
    kept = ~aliased
    null = np.zeros((aliased.sum(), size))
    null[:, aliased] = np.eye(len(null))
    null[:, kept] = -solve_triangular(root[kept][:, kept].T, root[aliased][:, kept].T).T
    return aliased, null


def descent_step(gradient: Floats, hessian: Floats) -> Floats:
    """A Newton step that goes downhill even where the surface is flat or concave.

    The Hessian's eigenvalues are replaced by their absolute values (Nocedal and Wright 2006, section 3.4).
    """
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-14))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    return -(vectors @ (vectors.T @ (gradient / scale) / np.maximum(np.abs(values), 1e-4))) / scale


_controller = cache(ThreadpoolController)
_limits: list = []
_limits_lock = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on matrices this small its threads mostly wait for each other.

    The setting is process-wide, so only the last of several concurrent fits restores it.
    """
    with _limits_lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limits_lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
