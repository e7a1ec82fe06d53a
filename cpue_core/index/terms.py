"""A recipe's terms as the engine's bases, adjusted where the data cannot carry them as written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from cpue_core.gam.bases import Absent, Basis, Cells, Smooth
from cpue_core.gam.block import Block
from cpue_core.gam.linalg import one_thread
from cpue_core.gam.tensor import Tensor
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.recipe.model import TIME_STEPS, Term
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted
from cpue_core.support.values import is_numeric, is_text, is_whole, known_numbers

MOST_FIXED_LEVELS = 3_000
MOST_RANDOM_LEVELS = 2_500_000
MOST_PREDICTED_LEVELS = 100_000
ALWAYS_FACTORS = (*TIME_STEPS, "month", "quarter", "targeting")


@dataclass(frozen=True)
class BuiltTerm:
    basis: Basis
    block: Block
    warnings: tuple[str, ...] = ()


def factor_columns(terms: Sequence[Term], records: Records) -> frozenset[str]:
    """Return the columns that enter as levels.

    In an interaction, a column is a number if the model has it as one elsewhere, or if it is a measurement.
    """
    factors = {name for term in terms if term.traits.levelled for name in term.names}
    factors |= {term.by for term in terms if term.by}
    numbers = {name for t in terms if t.traits.numeric for name in t.names if name not in t.cycles}
    for name in {name for term in terms if term.traits.crosses for name in term.names} - numbers:
        if name in ALWAYS_FACTORS or _has_levels(records[name]):
            factors.add(name)
    return frozenset(factors)


def _has_levels(column: pd.Series) -> bool:
    values = known_numbers(column)
    return is_text(column) or len(np.unique(values)) <= (50 if is_whole(values) else 12)


def number_in(term: Term, factors: frozenset[str]) -> str | None:
    """Return the column that an interaction takes as a number, if any."""
    numbers = [name for name in term.names if name not in factors] if term.traits.crosses else []
    if len(numbers) > 1:
        raise InputError(
            f"The interaction {term.title} has more than one number. Cut one into bins, or use a spatial term."
        )
    return numbers[0] if numbers else None


def check_term(term: Term, records: Records) -> None:
    """Refuse a term that its columns cannot carry, before any memory is spent on it."""
    if term.traits.field and set(term.names) != {"lon", "lat"}:
        raise InputError('A field measures distances on the globe, so it takes columns = ["lon", "lat"].')
    for name in term.names if term.traits.numeric else ():
        if not is_numeric(records[name]) and records[name].notna().any():
            raise InputError(f"The term {term.title} needs numbers, but {quoted(name)} holds text. Make it a factor.")


@one_thread()
def build_term(term: Term, records: Records, number: str | None, total: int) -> BuiltTerm:
    """Build a term's basis and block. `total` counts the model's records, of which these may be the positive ones."""
    if term.traits.numeric:
        constant = not any(np.ptp(records.numbers(name)) for name in term.names)
    else:
        _check_levels(term, records, number, total)
        constant = number is None and all(len(records.levels(name)) == 1 for name in term.names)
    if constant:
        value = ", ".join(level_label(name, records[name].iloc[0]) for name in term.names)
        left_out = f"{quoted(', '.join(term.names))} has only one value here ({value}), so its term was left out."
        return BuiltTerm(Absent(), Absent().block(records), () if term.column in TIME_STEPS else (left_out,))
    basis, block = term.traits.build(term, records, number)
    return BuiltTerm(basis, block, tuple(_basis_warnings(term, basis)))


def intercept(records: Records) -> BuiltTerm:
    basis = Cells.of(records)
    return BuiltTerm(basis, basis.block(records))


def _check_levels(term: Term, records: Records, number: str | None, total: int) -> None:
    most = MOST_RANDOM_LEVELS if term.traits.random else MOST_FIXED_LEVELS
    counts = {name: len(records.levels(name)) for name in term.names if name != number}
    for name, count in counts.items():
        may_be_unique = name in TIME_STEPS or (term.traits.random and name in (TRIP, OTHER_TRIP))
        if count > most or (count > 100 and count > 0.8 * total and not may_be_unique):
            raise InputError(
                f"{quoted(name)} has {count:,} different values in {total:,} records, too many for a "
                f"{'random effect' if term.traits.random else 'factor'} (the limit is {most:,}, with records "
                "repeating them). If it is an ID, leave it out; if it is a measurement, use a smooth or bins."
            )
    most = MOST_PREDICTED_LEVELS if term.traits.random and term.is_predicted else 2**60
    if prod(counts.values()) > most:
        raise InputError(f"{term.title} has more than {most:,} combinations, which is the limit. Use larger cells.")


def _basis_warnings(term: Term, basis: Basis) -> Iterator[str]:
    if isinstance(basis, Tensor) and basis.k != tuple(margin.k for margin in term.margins or ()):
        yield f"k for {term.title} was reduced to {listing(basis.k)}: the data have too few distinct values."
    if isinstance(basis, Smooth) and basis.k < (term.k or 0):
        yield f"k for {term.title} was reduced from {term.k} to {basis.k}: the data have too few distinct values."
    if isinstance(basis, Smooth) and basis.pooled_width:
        yield (
            f"{term.title} has so many distinct values that they were pooled on a lattice {basis.pooled_width:.2g} "
            "wide, which is much finer than the resolution of the smooth."
        )


def is_dependence_term(term: Term) -> bool:
    """Whether a term is a random trip or vessel-year, left out of the index."""
    names = set(term.names)
    by_time = "vessel" in names and not names.isdisjoint(TIME_STEPS)
    return not term.is_predicted and (by_time or not names.isdisjoint((TRIP, OTHER_TRIP)))
