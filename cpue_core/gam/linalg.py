"""Small pieces of linear algebra."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy.linalg import lapack, solve_triangular
from threadpoolctl import ThreadpoolController

from cpue_core.support.arrays import Floats, Mask


def cholesky(matrix: Floats) -> tuple[Floats, float]:
    """Return the lower Cholesky factor and the log determinant, or raise `LinAlgError`."""
    root, failed = lapack.dpotrf(matrix, lower=True, clean=True)
    if failed or not np.isfinite(np.diag(root)).all():
        raise np.linalg.LinAlgError("not positive definite")
    return root, 2 * float(np.log(np.diag(root)).sum())


def cholesky_inverse(root: Floats) -> Floats:
    """Return the inverse of the matrix that has this lower Cholesky factor."""
    lower = lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T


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


def absolute_eigen(hessian: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the scales that give a Hessian a unit diagonal, and then its absolute eigenvalues and its eigenvectors.

    Together they make a positive definite stand-in for it (Nocedal and Wright 2006, section 3.4).
    """
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-14))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    return scale, np.maximum(np.abs(values), 1e-4), vectors


def descent_step(gradient: Floats, hessian: Floats) -> Floats:
    """Return a Newton step that goes downhill even where the surface is flat or concave."""
    scale, values, vectors = absolute_eigen(hessian)
    return -(vectors @ (vectors.T @ (gradient / scale) / values)) / scale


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
        _release_control()
    try:
        yield
    finally:
        with _limits_lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()
                _release_control()


def _release_control() -> None:
    """Let other threads set the limit.

    Recent threadpoolctl ignores every thread but the first that set a limit, until that thread leaves a `with` block.
    A fit on another thread would then use several BLAS threads, and round differently.
    """
    with _controller().limit():
        pass
