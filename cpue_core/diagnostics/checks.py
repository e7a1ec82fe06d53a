"""The list of checks on a model, and their outcomes. No sum of them passes an index."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.diagnostics import confounding, dependence, fishery, fit_checks, recommended_model, space_time, years
from cpue_core.diagnostics.definition import Check, Finding
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.support.errors import InputError

CHECKS = (
    fit_checks.convergence,
    fit_checks.dispersion,
    fit_checks.zeros,
    fit_checks.basis_size,
    fishery.thin_years,
    fishery.fleet_turnover,
    fishery.footprint,
    fishery.dominant_vessel,
    years.few_records,
    years.fitted_means,
    dependence.trip_correlation,
    dependence.halves_of_the_fleet,
    space_time.space_time_pattern,
    confounding.confounded_with_year,
    recommended_model.disagreement,
    confounding.tactics_or_habitat,
)
STATUS = {True: "Look into this", False: "Nothing found", None: "Does not apply"}
NEGLIGIBLE = 0.03  # a check whose remedy moves the index by less than this is passed


@dataclass(frozen=True)
class Outcome:
    """A check's result. `fails` is None if it does not apply, and `change` is None if no effect could be measured."""

    fails: bool | None
    finding: str
    change: float | None = None

    @property
    def weight(self) -> float:
        """What warnings are sorted by. A fault whose effect the data cannot measure comes first."""
        return np.inf if self.change is None else self.change


@remembered
def finding_of(run: Run, check: Check) -> Finding:
    """Return the result of the check's test, whatever its effect on the index."""
    try:
        fires, finding = check.test(run)
    except InputError as error:  # a check that cannot be made must not cost the user the index
        return None, f"This check could not be made. {error}"
    return (None if fires is None else bool(fires)), finding


@remembered
def outcome_of(run: Run, check: Check) -> Outcome:
    """Run a check, and measure its remedy if it fires."""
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
    """Return the failed checks, starting with the one whose remedy moves the index most."""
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
    table = pd.DataFrame(rows, columns=["check", "status", "finding", "remedy", "largest_change"])
    return table.astype({"largest_change": float})
