"""The kinds of term. Each holds its own traits, basis, mgcv syntax and wording; other code never tests its name.

To add one, subclass the nearest kind, give it a `name`, a `menu` and whatever else differs, and list it in `_KINDS`.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from cpue_core.gam.bases import Basis, Cells, Covariates, Smooth
from cpue_core.gam.block import Block
from cpue_core.gam.margins import cubic_margin, cyclic_margin, thin_plate_margin
from cpue_core.gam.splines import CyclicCubic, ThinPlate
from cpue_core.gam.tensor import MarginMaker, RotatedMargin, Tensor
from cpue_core.recipe.margin_kinds import MONTH_RANGE
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted

if TYPE_CHECKING:
    from cpue_core.recipe.term import Term

DYNAMICS = {"ar1": "Autoregressive", "iid": "Independent", "rw": "A random walk", "off": "None"}
Rename = Callable[[str], str]


class TermKind:
    """The traits' defaults are those of a fixed factor."""

    name: str  # its `kind` in a recipe
    menu: str  # its name in a list of choices
    one_column = True  # whether it takes `column`
    most_columns: int | None = 1  # how many `columns` it takes, if more than one; None for any number
    keys: tuple[str, ...] = ()  # which of range, by, predict, time and margins it takes
    default_k = 0  # the size of its basis, if it takes `k`
    smallest_k = 0
    largest_k = 500
    numeric = False  # its columns are numbers
    levelled = True  # its columns are factors. If neither, the data decide.
    periodic = False  # its number goes round a cycle, so that each value is as typical as any other
    surface = False  # its columns are the axes of a map
    random = False
    field = False  # it is a Gaussian field, whose range and variances are estimated
    tensor = False  # it is a product of margins, each with a basis and a smoothing parameter
    crosses = False  # it is defined together with the main effects of its columns
    rank = 0  # its place in the papers' order of terms

    @property
    def needs_main_effects(self) -> bool:
        """Whether a model should have the terms of its columns before it has this one."""
        return self.crosses

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        """Return the basis and its block. `number` is the column, if any, that the data make a number."""
        basis = Cells.of(table, [name for name in term.names if name != number], number)
        return basis, basis.block(table)

    def mgcv(self, term: "Term", k: int | None, rename: Rename = str) -> str:
        """Return the term in an mgcv formula."""
        return ":".join(map(rename, term.names))

    def label(self, term: "Term") -> str:
        """Return the term's name in tables."""
        return self.mgcv(term, term.k)

    def title(self, term: "Term") -> str:
        """Return the term's name on a switch or a figure."""
        return f"{_crossed(term)} ({self.name})"

    def wording(self, term: "Term", k: int | None) -> str:
        """Return the term in a sentence of the report."""
        raise NotImplementedError

    def cycle(self, term: "Term") -> tuple[float, float] | None:
        """Return the two ends of a periodic term, which are one point."""
        return (term.range or MONTH_RANGE) if self.periodic else None


def _crossed(term: "Term") -> str:
    return " × ".join(TIME_STEPS[name].title if name in TIME_STEPS else name for name in term.covariates)


class Factor(TermKind):
    name = "factor"
    menu = "Factor"

    def title(self, term: "Term") -> str:
        return _crossed(term)

    def wording(self, term: "Term", k: int | None) -> str:
        return f"{term.column} as a factor"


class Linear(TermKind):
    name = "linear"
    menu = "Straight line"
    numeric = True
    levelled = False

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        return super().build(term, table, term.column)

    def wording(self, term: "Term", k: int | None) -> str:
        return f"{term.column} as a straight line"


class Spline(TermKind):
    name = "smooth"
    menu = "Smooth"
    numeric = True
    levelled = False
    default_k = 10
    smallest_k = 3

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        return Smooth.of(table, term.names, term.k or 0, ThinPlate.of)

    def mgcv(self, term: "Term", k: int | None, rename: Rename = str) -> str:
        return f"s({', '.join(map(rename, term.names))}, k={k})"

    def wording(self, term: "Term", k: int | None) -> str:
        return f"a thin-plate spline of {listing(term.names)} (k = {k})"


def _check_cycle(table: Covariates, name: str, start: float, end: float) -> None:
    values = table.numbers(name)
    if values.min() < start or values.max() > end:
        raise InputError(
            f"{quoted(name)} runs from {values.min():g} to {values.max():g}, outside its cycle of "
            f"{start:g} to {end:g}. Set the term's range to one whole cycle, such as [0, 24] for hours."
        )


class Cyclic(Spline):
    name = "cyclic"
    menu = "Cyclic smooth"
    keys = ("range",)
    periodic = True
    default_k = 8
    smallest_k = 4

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        start, end = self.cycle(term) or MONTH_RANGE
        _check_cycle(table, term.names[0], start, end)
        return Smooth.of(
            table, term.names, term.k or 0, lambda _, k: CyclicCubic.of(start, end, max(k, self.smallest_k))
        )

    def mgcv(self, term: "Term", k: int | None, rename: Rename = str) -> str:
        return f"s({rename(term.names[0])}, bs='cc', k={k})"

    def wording(self, term: "Term", k: int | None) -> str:
        return f"a cyclic cubic spline of {term.column} (k = {k})"


class Random(TermKind):
    name = "random"
    menu = "Random effect"
    most_columns = None
    keys = ("predict",)
    random = True
    rank = 4

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        basis = Cells.of(table, term.names, random=True, unseen=term.is_predicted)
        return basis, basis.block(table)

    def mgcv(self, term: "Term", k: int | None, rename: Rename = str) -> str:
        return f"s({', '.join(map(rename, term.names))}, bs='re')"

    def wording(self, term: "Term", k: int | None) -> str:
        return f"a random effect of {' × '.join(term.names)}"


class Interaction(Factor):
    name = "interaction"
    menu = "Interaction"
    one_column = False
    most_columns = None
    levelled = False
    crosses = True
    rank = 3

    def wording(self, term: "Term", k: int | None) -> str:
        return f"the interaction of {listing(term.names)}"


class Spatial(Spline):
    """With `by`, a first-order spline for each level, so that a level with few records levels off."""

    name = "spatial"
    menu = "Smooth of two columns"
    one_column = False
    most_columns = 2
    keys = ("by",)
    surface = True
    rank = 1
    default_k = 30
    smallest_k = 4
    _SHARED_FIRST_ORDER = ", id=1, m=c(1, 0.5)"

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        order = 1 if term.by else 2
        return Smooth.of(table, term.names, term.k or 0, lambda points, k: ThinPlate.of(points, k, order), term.by)

    def mgcv(self, term: "Term", k: int | None, rename: Rename = str) -> str:
        if not term.by:
            return super().mgcv(term, k, rename)
        axes = ", ".join(map(rename, term.names))
        return f"s({axes}, by={rename(term.by)}, bs='ds', k={k}{self._SHARED_FIRST_ORDER})"

    def label(self, term: "Term") -> str:
        return super().label(term).replace(self._SHARED_FIRST_ORDER, "")

    def title(self, term: "Term") -> str:
        axes = "position" if set(term.names) == {"lon", "lat"} else ", ".join(term.names)
        return f"{axes} by {term.by.replace('_', '-')}" if term.by else f"{axes} (spatial)"

    def wording(self, term: "Term", k: int | None) -> str:
        if not term.by:
            return super().wording(term, k)
        return (
            f"a first-order Duchon spline of {listing(term.names)} for each {term.by} "
            f"(k = {k}, one smoothing parameter)"
        )


class TensorProduct(TermKind):
    """mgcv's `te`, which includes the main effects of its margins. Its `k` has the size of each margin."""

    name = "tensor"
    menu = "Tensor product (te)"
    one_column = False
    most_columns = None
    keys = ("margins",)
    rank = 1
    numeric = True
    levelled = False
    tensor = True
    function = "te"

    def build(self, term: "Term", table: Covariates, number: str | None) -> tuple[Basis, Block]:
        margins = []
        for margin, names in term.margin_columns:
            distinct = len(combine([table.numbers(name) for name in names])[1])
            if distinct < margin.traits.smallest_k:
                raise InputError(
                    f"The term {term.title} needs at least {margin.traits.smallest_k} different values of "
                    f"{listing(names)}, and the records have {distinct}. Remove the term, or relax the filters."
                )
            make: MarginMaker = thin_plate_margin if len(names) == 2 else cubic_margin
            if margin.traits.periodic:
                start, end = margin.range or MONTH_RANGE
                _check_cycle(table, names[0], start, end)
                make = partial(cyclic_margin, start, end)
            margins.append(RotatedMargin.of(table, names, margin.k, make, centred=self.function == "ti"))
        return Tensor.of(table, margins, interaction_only=self.function == "ti")

    def mgcv(self, term: "Term", k: Any, rename: Rename = str) -> str:
        margins = term.margins or ()
        bases = ", ".join(f"'{margin.traits.mgcv}'" for margin in margins)
        dimensions = ", ".join(str(margin.traits.dimension) for margin in margins)
        sizes = ", ".join(map(str, k or [margin.k for margin in margins]))
        return f"{self.function}({', '.join(map(rename, term.names))}, bs=c({bases}), d=c({dimensions}), k=c({sizes}))"

    def label(self, term: "Term") -> str:
        return f"{self.function}({', '.join(term.names)})"

    def title(self, term: "Term") -> str:
        margins = ("position" if set(names) == {"lon", "lat"} else ", ".join(names) for _, names in term.margin_columns)
        return f"{' × '.join(margins)} ({self.function})"

    def wording(self, term: "Term", k: Any) -> str:
        sizes = k or [margin.k for margin in term.margins or ()]
        margins = [
            f"{margin.traits.wording} of {listing(names)} (k = {size})"
            for (margin, names), size in zip(term.margin_columns, sizes, strict=True)
        ]
        return f"a {self.menu.lower().partition(' (')[0]} of {' with '.join(margins)}"


class TensorInteraction(TensorProduct):
    """mgcv's `ti`, which leaves the main effects to other terms."""

    name = "tensor-interaction"
    menu = "Tensor-product interaction (ti)"
    function = "ti"

    @property
    def needs_main_effects(self) -> bool:
        return True


class RandomField(TermKind):
    """A lasting Matérn field and, unless its `time` is off, one that changes with each step of `by`."""

    name = "field"
    menu = "Space-time field"
    one_column = False
    most_columns = 2
    keys = ("by", "time")
    rank = 1
    numeric = True
    levelled = False
    surface = True
    field = True
    default_k = 150
    smallest_k = 10
    largest_k = 1_500

    def mgcv(self, term: "Term", k: int | None, rename: Rename = str) -> str:
        """Return only a name, since mgcv has no such term."""
        return f"field({', '.join(map(rename, term.names))}, time='{term.time}', k={k})"

    def title(self, term: "Term") -> str:
        return "space-time field" if term.by else "spatial field"

    def wording(self, term: "Term", k: int | None) -> str:
        spatial = f"a spatial Matérn field on {k} knots"
        if not term.by:
            return spatial
        return (
            f"{spatial} with a spatio-temporal field for each {term.by.replace('_', '-')} "
            f"({DYNAMICS[str(term.time)].lower()} over time)"
        )


_KINDS = (Factor, Linear, Spline, Cyclic, Random, Interaction, Spatial, TensorProduct, TensorInteraction, RandomField)
KINDS = {kind.name: kind() for kind in _KINDS}
