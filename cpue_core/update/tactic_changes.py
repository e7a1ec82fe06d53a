"""Whether each tactic still means what it did. They are clustered and numbered anew for every logbook."""

import numpy as np
import pandas as pd

from cpue_core.pipeline.run import Run
from cpue_core.support.text import listing
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.fingerprint import compositions

LARGEST_SHIFT = 0.1  # of the catch, from some species to others, for a tactic to keep its meaning
NOTE = (
    "The shift is the share of the tactic's mean catch that has moved to other species. A tactic has changed if "
    f"that is over {LARGEST_SHIFT:.0%}."
)
_COLUMNS = ["tactic", "main_catch", "previous_tactic", "previous_main_catch", "shift", "meaning"]


def tactic_changes(run: Run, earlier: EarlierRun, before: Run | None) -> tuple[pd.DataFrame, list[str]]:
    """Return each tactic beside the earlier one that is most like it, and warnings of those that differ.

    The distance between two mean compositions p and q is Σ|p − q| / 2, and the pairs make its total least.
    """
    from scipy import optimize

    new = compositions(run)
    old = earlier.fingerprint.tactics if earlier.fingerprint else []
    if before and not earlier.fingerprint:
        old = compositions(before)
    if not old or not new:
        return pd.DataFrame(columns=_COLUMNS), []
    shares = pd.DataFrame([*new, *old]).fillna(0)
    values = shares.to_numpy()
    distances = np.abs(values[: len(new), None] - values[len(new) :]).sum(axis=2) / 2
    new_rows, old_rows = optimize.linear_sum_assignment(distances)
    partners = dict(zip(new_rows.tolist(), old_rows.tolist(), strict=True))

    def main(row: int) -> str:
        largest = shares.iloc[row].nlargest(2)
        return ", ".join(f"{name} {share:.0%}" for name, share in largest.items() if share > 0) or "no catch"

    rows: list[tuple] = []
    for tactic in range(len(new)):
        if (other := partners.get(tactic)) is None:
            rows.append((tactic + 1, main(tactic), np.nan, "", np.nan, "new"))
            continue
        shift = distances[tactic, other]
        meaning = "same" if tactic == other else "same, with a new number"
        if shift > LARGEST_SHIFT:
            meaning = "changed"
        rows.append((tactic + 1, main(tactic), other + 1, main(len(new) + other), shift, meaning))
    gone = [other for other in range(len(old)) if other not in partners.values()]
    rows += [(np.nan, "", other + 1, main(len(new) + other), np.nan, "gone") for other in gone]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table, _warnings(run, table)


def _warnings(run: Run, table: pd.DataFrame) -> list[str]:
    wording = {
        "changed": "tactic {0:.0f} has another composition",
        "same, with a new number": "tactic {0:.0f} was tactic {1:.0f}",
        "new": "tactic {0:.0f} is new",
        "gone": "the previous tactic {1:.0f} is no longer found",
    }
    rows = [row for row in table.itertuples() if row.meaning in wording]
    changes = [wording[row.meaning].format(row.tactic, row.previous_tactic) for row in rows]
    if not changes:
        return []
    warning = f"The tactics are not those of the previous run: {listing(changes, 20)}."
    if "targeting" in run.recipe.index.at:
        warning += " The index is predicted at a tactic given by its number, so check that reference value."
    return [warning]
