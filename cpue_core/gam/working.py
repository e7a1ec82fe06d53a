"""Models with fewer terms, compared on one fit's working linear model, as nlme's `anova` does.

The weights W, the smoothing parameters and the random effects' variances stay at the fit's values. With the
working response z and b = X'Wz, the penalized residual sum of squares of a model is a constant less b'H⁻¹b,
where H = X'WX + S has that model's columns alone. A difference of two is on the scale of a likelihood ratio.
"""

from collections.abc import Collection, Sequence

import numpy as np

from cpue_core.gam.block import Block
from cpue_core.gam.design import Design
from cpue_core.gam.fit import Fit, identify, reference_df
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.support.arrays import Floats

_LEFT_OUT = 1e30  # a penalty that holds an eliminated effect at zero


class WorkingModel:
    def __init__(self, fit: Fit, blocks: Sequence[Block], score: Floats, weight: Floats) -> None:
        design = Design(blocks, fit.layout)
        self._fit = fit
        self._counts = design.dense_gram(np.ones(design.count))
        # The intercept is left out of z, which changes no difference and saves rounding error.
        beta = np.concatenate([[0.0], fit.beta[1:]])
        if fit.layout.field is None:
            self._gram = design.gram(weight)
            self._right = self._gram.times(beta) + design.project(score)
        else:
            self._gram = _reduced(fit)
            self._right = self._gram.times(beta[: fit.layout.split]) + (fit.ridge * fit.beta)[: fit.layout.split]

    def measure(self, terms: Collection[int]) -> tuple[float, Floats]:
        """Return the sum of squares with these terms and the intercept, and each term's degrees of freedom in it."""
        fit, layout = self._fit, self._fit.layout
        absorbed = set() if layout.field is None else {layout.field, *layout.eliminated}
        kept = sorted({0, *terms} - absorbed)
        active = identify(fit.bases, layout, self._counts, kept)[0]
        ridge = fit.ridge.copy()
        for i, span in enumerate(layout.spans):
            if i not in kept:
                active[span] = False
                ridge[span] = _LEFT_OUT if i in layout.eliminated else 0.0
        precision = Precision(self._gram, ridge, active)
        df = np.zeros(len(layout.spans))
        for i in kept:
            if i in layout.eliminated:
                columns = layout.columns(i)
                norm = precision.squared_norms([columns], np.zeros((1, layout.split)))[0, 0]
                df[i] = len(columns) - ridge[columns[0]] ** 2 * norm
            else:
                df[i] = reference_df(precision, ridge, active, layout.spans[i])
        return -float(self._right @ precision.solve(self._right)) / max(fit.inflation, 1e-12), df


def _reduced(fit: Fit) -> Bordered:
    """X'WX for the dense columns, less what a field and the eliminated effects absorb. Those are in every model."""
    split = fit.layout.split
    active, null = fit.active[:split], fit.null_space[:, :split]
    information = np.linalg.inv(fit.precision.dense_inverse[np.ix_(active, active)])
    information -= np.diag(fit.ridge[:split][active])
    # An aliased column is a combination of the others, and may be needed once some of them have left.
    columns = np.eye(split)[active]
    columns[:, ~active] = -null[:, active].T @ null[:, ~active]
    return Bordered.of_dense(columns.T @ information @ columns)
