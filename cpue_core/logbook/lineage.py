"""What each derived column is made from, and so whether it is a catch, a rate or a part of the effort."""

from collections.abc import Sequence

from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.formula import column_named, is_effort_column
from cpue_core.reading.roles.effort_headers import effort_kind
from cpue_core.recipe.computed import Experience, Formula, FromDate
from cpue_core.recipe.data import Bins, Derived, Sum, VesselMeanYear
from cpue_core.recipe.expression import Call, Column, Value

_TIME_AND_PLACE = ("date", "year", "quarter", "year_quarter", "year_month", "month", "lon", "lat")


def inputs_of(rule: Derived) -> tuple[str, ...]:
    """Return the columns that a rule reads, as the recipe writes them."""
    if isinstance(rule, Formula):
        return tuple(dict.fromkeys(column.name for column in rule.references))
    if isinstance(rule, Sum):
        return rule.columns
    if isinstance(rule, Bins):
        return (rule.column,)
    if isinstance(rule, FromDate):
        return ("date",)
    if isinstance(rule, Experience):
        return (rule.column, "year")
    return ("vessel", "year") if isinstance(rule, VesselMeanYear) else ("lon", "lat")


def written_sources(rules: Sequence[Derived], name: str) -> set[str]:
    """Return every column that one is made from, directly or through others, as the recipe writes them."""
    sources: set[str] = set()
    for rule in reversed(rules):
        if rule.name == name or rule.name in sources:
            sources.update(inputs_of(rule))
    return sources


def sources_of(dataset: Dataset, rules: Sequence[Derived], name: str) -> set[str]:
    """Return every column that one is made from, directly or through others, under its name in the records."""
    return {column_named(dataset, source) for source in written_sources(rules, name)}


def effort_formula(dataset: Dataset, rules: Sequence[Derived]) -> Formula | None:
    """Return the formula that is the effort, if one is."""
    effort = dataset.roles.get("effort")
    return next((rule for rule in rules if isinstance(rule, Formula) and rule.name == effort), None)


def effort_parts(dataset: Dataset, rules: Sequence[Derived]) -> set[str]:
    """Return the formula that is the effort and the columns that it is made from, apart from time and position."""
    formula = effort_formula(dataset, rules)
    if formula is None:
        return set()
    return {formula.name, *sources_of(dataset, rules, formula.name)}.difference(_TIME_AND_PLACE)


def derived_catches(dataset: Dataset, rules: Sequence[Derived]) -> list[str]:
    """Return the derived columns that can be modelled: the sums, and the formulas that are made from a catch."""
    catches = {*dataset.catch_columns, *(rule.name for rule in rules if isinstance(rule, Sum))}
    effort = effort_formula(dataset, rules)
    return [
        rule.name
        for rule in rules
        if isinstance(rule, Sum)
        or (isinstance(rule, Formula) and rule != effort and catches & sources_of(dataset, rules, rule.name))
    ]


def derived_rates(dataset: Dataset, rules: Sequence[Derived]) -> tuple[str, ...]:
    """Return the derived columns that must not be divided by the effort: rates, and ratios of two catches."""
    powers = _effort_powers(dataset, rules)
    # The power of the catch in each column's unit. It is 0 for a share or a mean weight.
    of_catch = dict.fromkeys(dataset.catch_columns, 1)
    ratios = set()
    for rule in rules:
        if isinstance(rule, Sum):
            of_catch[rule.name] = 1
        elif isinstance(rule, Formula):
            of_catch[rule.name] = _power_of(dataset, rule, of_catch)
            if rule.rate is None and of_catch[rule.name] <= 0:
                ratios.add(rule.name)
    ratios.intersection_update(derived_catches(dataset, rules))
    return tuple(rule.name for rule in rules if powers.get(rule.name, 0) < 0 or rule.name in ratios)


def per_effort(dataset: Dataset, rules: Sequence[Derived]) -> list[str]:
    """Return the formulas that divide by the logbook's effort."""
    powers = _effort_powers(dataset, rules)
    efforts = {name for name, power in powers.items() if power == 1}
    formulas = [rule.name for rule in rules if isinstance(rule, Formula) and powers.get(rule.name, 0) < 0]
    return [name for name in formulas if efforts & sources_of(dataset, rules, name)]


def _effort_powers(dataset: Dataset, rules: Sequence[Derived]) -> dict[str, int]:
    """Return the power of the effort in each column's unit: 1 for an effort, 0 for a catch and -1 for a rate."""
    powers = {name: -1 for name in dataset.records.names if dataset.is_rate(name)}
    powers |= {name: 1 for name in effort_parts(dataset, rules) if is_effort_column(name)}
    powers |= {dataset.roles[role]: 1 for role in ("effort", "effort_multiplier") if role in dataset.roles}
    # The hooks that were retrieved, over those that were set, are a share and make no rate.
    kinds = {effort_kind(name) for name, power in powers.items() if power == 1}
    powers |= {name: 1 for name in dataset.records.names if is_effort_column(name) and effort_kind(name) in kinds}
    powers["effort"] = 1
    for rule in rules:
        if isinstance(rule, Sum):
            powers[rule.name] = powers.get(rule.columns[0], 0)
        elif isinstance(rule, Formula) and rule.name != dataset.roles.get("effort"):
            powers[rule.name] = _power_of(dataset, rule, powers) if rule.rate is None else -int(rule.rate)
    return powers


def _power_of(dataset: Dataset, rule: Formula, powers: dict[str, int]) -> int:
    """Return the power of a quantity in a formula's unit, from its `powers` in those of the columns."""
    stack: list[int] = []
    for node in rule.nodes:
        if isinstance(node, Call):
            count = len(node.arguments)
            stack[-count:] = [_power_of_call(node, stack[-count:])]
        else:
            stack.append(powers.get(column_named(dataset, node.name), 0) if isinstance(node, Column) else 0)
    return stack[0]


def _power_of_call(call: Call, powers: list[int]) -> int:
    function, exponent = call.function, call.arguments[-1]
    if function == "^" and isinstance(exponent, Value) and float(exponent.value) < 0:
        return -powers[0]
    if function == "*":
        return powers[0] + powers[1]
    if function in ("/", "%/%"):
        return powers[0] - powers[1]
    if function in ("==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "is.na"):
        return 0
    return next(filter(None, powers[1:] if function == "ifelse" else powers), 0)
