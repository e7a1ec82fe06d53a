"""Checks on a model. Each gives a finding, a remedy and that remedy's effect. No sum of them passes an index."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.diagnostics import fishery, fit_checks, remedies, remedy_effects
from cpue_core.diagnostics.confounding import confounding, tactics_or_habitat
from cpue_core.diagnostics.fishery import Finding
from cpue_core.diagnostics.recommended_model import disagreement
from cpue_core.diagnostics.remedies import Fix
from cpue_core.diagnostics.remedy_effects import RemedyEffect
from cpue_core.diagnostics.space_time import space_time_pattern
from cpue_core.pipeline.run import Run, remembered
from cpue_core.support.errors import InputError

NEGLIGIBLE = 0.03  # a check whose remedy moves the index by less than this is passed


@dataclass(frozen=True)
class Check:
    """`effect` is worked out only if the `test` finds something, and most take a further fit."""

    name: str
    test: Callable[[Run], Finding]
    remedy: str
    effect: Callable[[Run], RemedyEffect | None] | None = None
    fix: Callable[[Run], Fix | None] = lambda run: None
    refits: bool = False  # whether the test itself takes further fits


@dataclass(frozen=True)
class Outcome:
    """`fails` is None where the check does not apply, and `change` is None where no effect could be measured."""

    fails: bool | None
    finding: str
    change: float | None = None

    @property
    def weight(self) -> float:
        """What warnings are sorted by. A fault whose effect the data cannot measure comes first."""
        return np.inf if self.change is None else self.change


CHECKS = (
    Check(
        "Convergence",
        fit_checks.convergence,
        "A parameter at its bound suggests that another family fits equally well. Compare families.",
        remedy_effects.other_family,
    ),
    Check(
        "Dispersion",
        fit_checks.dispersion,
        "The intervals may be too narrow or too wide. Compare with other families, and look for outlying catches.",
        remedy_effects.other_family_with_errors,
    ),
    Check(
        "Zeros",
        fit_checks.zeros,
        "Try a delta family, or for counts the negative binomial with or without zero inflation.",
        remedy_effects.other_family,
    ),
    Check("Basis size", fit_checks.basis_size, "Double k for that term.", remedy_effects.doubled_basis),
    Check(
        "Thin years",
        fishery.thin_years,
        "Treat those values with care, or filter those years out of the index.",
        remedy_effects.without_thin_steps,
    ),
    Check(
        "Fleet turnover",
        fishery.turnover,
        "The trend across that point confounds changes in the stock with changes in the fleet. Split the index "
        "there, or add vessel characteristics such as length.",
        fix=remedies.split_at_turnover,
    ),
    Check(
        "Footprint",
        fishery.footprint,
        "The index depends on an assumption about the cells that are no longer fished. Only with a space-time "
        "field, weighted by area, do the errors include the uncertainty of those cells.",
        remedy_effects.with_a_field,
        remedies.add_field,
    ),
    Check(
        "Dominant vessel",
        fishery.dominant_vessel,
        "Run the sensitivity analysis that leaves out each main vessel.",
        remedy_effects.without_main_vessel,
    ),
    Check(
        "Few records",
        fit_checks.outlying_records,
        "Look at the catch and effort on those rows. Correct them, or filter out very small efforts.",
        remedy_effects.without_outlying_records,
    ),
    Check(
        "Observed against fitted means",
        fit_checks.fitted_means,
        "The ratio differs between years, so the trend depends on the family or on a missing interaction with time. "
        "Compare families, and look at the trends by area.",
        remedy_effects.other_family,
    ),
    Check(
        "Correlation within trips",
        fit_checks.trip_correlation,
        'Allow for trips and vessel-years: add random effects for them, or set index.errors to "robust".',
        remedy_effects.with_wider_errors,
        remedies.allow_for_dependence,
    ),
    Check(
        "Split fleet",
        fit_checks.halves_of_the_fleet,
        "The errors are too small. Allow for trips and vessel-years. If the model already does, look for a missing "
        "covariate, or give the assessment files an added CV.",
        remedy_effects.with_wider_errors,
        remedies.widen_errors,
        refits=True,
    ),
    Check(
        "Space-time pattern",
        space_time_pattern,
        "The stock's distribution changes between years, which can bias the trend. Add a space-time field, or if the "
        "model has one, let it change with time and raise its k.",
        remedy_effects.with_a_field,
        remedies.add_field,
    ),
    Check(
        "Confounded with the year",
        confounding,
        "Split the series there, and give each part its own catchability in the assessment.",
        fix=remedies.split_where_confounded,
    ),
    Check(
        "Recommended model",
        disagreement,
        "Use the recommended model, which a new starting recipe has, or give the reason for keeping this one.",
        remedy_effects.with_recommended_model,
        remedies.use_recommended,
        refits=True,
    ),
    Check(
        "Tactics or habitat",
        tactics_or_habitat,
        "Use targeting in the model only if you know that the fishers chose between these groups.",
        remedy_effects.with_targeting_switched,
        refits=True,
    ),
)
STATUS = {True: "Look into this", False: "Nothing found", None: "Does not apply"}


@remembered
def finding_of(run: Run, check: Check) -> Finding:
    """The result of the check's test, whatever its effect on the index."""
    fires, finding = check.test(run)
    return (None if fires is None else bool(fires)), finding


@remembered
def outcome_of(run: Run, check: Check) -> Outcome:
    fires, finding = finding_of(run, check)
    effect = None
    if fires and check.effect:
        with suppress(InputError):
            effect = check.effect(run)
    if effect is None or not np.isfinite(effect.change):
        return Outcome(fires, finding)
    if effect.change < NEGLIGIBLE:
        return Outcome(False, f"{finding} {effect.sentence} That is too little to matter.", effect.change)
    return Outcome(True, f"{finding} {effect.sentence}", effect.change)


def failed_checks(run: Run) -> list[Check]:
    """The one whose remedy moves the index most comes first."""
    failed = [check for check in CHECKS if outcome_of(run, check).fails]
    return sorted(failed, key=lambda check: -outcome_of(run, check).weight)


def warning_of(run: Run, check: Check) -> str:
    return f"Check “{check.name}”: {outcome_of(run, check).finding} {check.remedy}"


def run_checks(run: Run) -> pd.DataFrame:
    rows = []
    for check in CHECKS:
        outcome = outcome_of(run, check)
        remedy = check.remedy if outcome.fails else ""
        rows.append((check.name, STATUS[outcome.fails], outcome.finding, remedy, outcome.change))
    return pd.DataFrame(rows, columns=["check", "status", "finding", "remedy", "largest_change"]).astype(
        {"largest_change": float}
    )
