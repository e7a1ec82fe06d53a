"""A recipe's terms as the engine's bases, adjusted where the data cannot carry them as written."""

from dataclasses import dataclass
from math import prod

import numpy as np

from cpue_core.errors import InputError
from cpue_core.gam.bases import Absent, Basis, Cells, Smooth
from cpue_core.gam.design import Block
from cpue_core.gam.linalg import one_thread
from cpue_core.gam.splines import CyclicCubic, ThinPlate
from cpue_core.logbook import limits
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.values import is_numeric, is_text, is_whole, known_numbers
from cpue_core.recipe.model import MONTH_RANGE, SMALLEST_K, TIME_STEPS, Model, Term
from cpue_core.text import quoted

NUMERIC_KINDS = ("linear", "smooth", "cyclic", "spatial")
ALWAYS_FACTORS = (*TIME_STEPS, "month", "quarter", "targeting")


@dataclass(frozen=True)
class BuiltTerm:
    basis: Basis
    block: Block
    warnings: tuple[str, ...] = ()


def is_predicted(term: Term) -> bool:
    """Whether a term is in the index. A random effect is not, unless it is an interaction without the vessel."""
    if term.kind != "random":
        return True
    return len(term.names) > 1 and "vessel" not in term.names if term.predict is None else term.predict


def factor_columns(model: Model, records: Records) -> frozenset[str]:
    """The columns that enter as levels.

    In an interaction, a column is a number if the model has it as one elsewhere, or if it is a measurement.
    """
    factors = {name for term in model.terms if term.kind in ("factor", "random") for name in term.names}
    factors |= {term.by for term in model.terms if term.by}
    numbers = {name for term in model.terms if term.kind in ("linear", "smooth", "spatial") for name in term.names}
    for name in {name for term in model.terms if term.kind == "interaction" for name in term.names} - numbers:
        values = known_numbers(records[name])
        if (
            is_text(records[name])
            or name in ALWAYS_FACTORS
            or len(np.unique(values)) <= (50 if is_whole(values) else 12)
        ):
            factors.add(name)
    return frozenset(factors)


def number_in(term: Term, factors: frozenset[str]) -> str | None:
    """The column that an interaction takes as a number, if any."""
    numbers = [name for name in term.names if name not in factors] if term.kind == "interaction" else []
    if len(numbers) > 1:
        raise InputError(
            f"The interaction {term.title} has more than one number. Cut one into bins, or use a spatial term."
        )
    return numbers[0] if numbers else None


def check_term(term: Term, records: Records) -> None:
    """Refuse a term that its columns cannot carry, before any memory is spent on it."""
    for name in term.names if term.kind in NUMERIC_KINDS else ():
        if not is_numeric(records[name]) and records[name].notna().any():
            raise InputError(f"The term {term.title} needs numbers, but {quoted(name)} holds text. Make it a factor.")


@one_thread()
def build_term(term: Term, records: Records, number: str | None) -> BuiltTerm:
    if term.kind in NUMERIC_KINDS:
        constant = not any(np.ptp(records.numbers(name)) for name in term.names)
    else:
        _check_levels(term, records, number)
        constant = number is None and all(len(records.levels(name)) == 1 for name in term.names)
    if constant:
        value = ", ".join(level_label(name, records[name].iloc[0]) for name in term.names)
        left_out = f"{quoted(', '.join(term.names))} has only one value here ({value}), so its term was left out."
        return BuiltTerm(Absent(), Absent().block(records), () if term.column in TIME_STEPS else (left_out,))
    if term.kind in ("smooth", "cyclic", "spatial"):
        return _smooth(term, records)
    if term.kind == "linear":
        basis = Cells.of(records, number=term.names[0])
    else:
        random = term.kind == "random"
        basis = Cells.of(records, [n for n in term.names if n != number], number, random, random and is_predicted(term))
    return BuiltTerm(basis, basis.block(records))


def intercept(records: Records) -> BuiltTerm:
    basis = Cells.of(records)
    return BuiltTerm(basis, basis.block(records))


def _check_levels(term: Term, records: Records, number: str | None) -> None:
    most = limits.RANDOM_LEVELS if term.kind == "random" else limits.FIXED_LEVELS
    counts = {name: len(records.levels(name)) for name in term.names if name != number}
    for name, count in counts.items():
        if count > most or (count > 100 and count > 0.8 * len(records) and name not in TIME_STEPS):
            raise InputError(
                f"{quoted(name)} has {count:,} different values in {len(records):,} records, too many for a "
                f"{'random effect' if term.kind == 'random' else 'factor'} (the limit is {most:,}, with records "
                "repeating them). If it is an ID, leave it out; if it is a measurement, use a smooth or bins."
            )
    if prod(counts.values()) > (most if term.kind == "random" and is_predicted(term) else 2**60):
        raise InputError(f"{term.title} has more than {most:,} combinations, which is the limit. Use larger cells.")


def _smooth(term: Term, records: Records) -> BuiltTerm:
    wanted = term.k or 0
    if term.kind == "cyclic":
        start, end = term.range or MONTH_RANGE
        values = records.numbers(term.names[0])
        if values.min() < start or values.max() > end:
            raise InputError(
                f"{quoted(term.names[0])} runs from {values.min():g} to {values.max():g}, outside its cycle of "
                f"{start:g} to {end:g}. Set the term's range to one whole cycle, such as [0, 24] for hours."
            )
        basis, block = Smooth.of(
            records, term.names, wanted, lambda _, k: CyclicCubic.of(start, end, max(k, SMALLEST_K["cyclic"]))
        )
    else:
        order = 1 if term.by else 2
        basis, block = Smooth.of(records, term.names, wanted, lambda points, k: ThinPlate.of(points, k, order), term.by)
    warnings = []
    if basis.k < wanted:
        warnings.append(
            f"k for {term.title} was cut from {wanted} to {basis.k}: the data have too few distinct values."
        )
    if basis.pooled_width:
        warnings.append(
            f"{term.title} has so many distinct values that they were pooled on a lattice {basis.pooled_width:.2g} "
            "wide, far finer than the smooth can bend."
        )
    return BuiltTerm(basis, block, tuple(warnings))
