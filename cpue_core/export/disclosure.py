"""What protection has coded or hidden, in words for the reader of a report and for the user who sends it."""

from cpue_core.confidentiality.labels import vessel_substitute
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.protection import shared_recipe
from cpue_core.pipeline.run import Run
from cpue_core.support.text import count_of, listing, quoted

KEY_FILE = "CONFIDENTIAL_key_to_codes.csv"


def confidentiality_notice(data: Preparation) -> str:
    if data.gate.rule is None:
        return "Confidential: vessel names and every fished cell are shown."
    if "vessel" in data.dataset.records:
        return (
            f"Vessel names are replaced by codes, and so is any other label {data.gate.rule}. Places "
            f"{data.gate.rule} are hidden."
        )
    if data.given.columns.vessel == "":
        return "The recipe says that no column identifies a vessel, so nothing is coded and no place is hidden."
    notice = "No column was recognised as the vessel, so any label that might name one is replaced by a code."
    if substitute := vessel_substitute(data.real_records, data.codebook):
        places = f"Vessels are counted by {quoted(substitute)}. That is a guess, so places with few may be shown."
    else:
        places = "Places with few vessels could not be hidden."
    return f"{notice} {places} Set columns.vessel."


def disclosure(run: Run) -> list[str]:
    """Return the notice, and then what protection has done in this run."""
    gate, time = run.gate, run.recipe.model.time_step
    lines = [confidentiality_notice(run.data)]
    if gate.rule is None:
        return lines
    users_columns = set(run.data.dataset.names.values()) | {rule.name for rule in run.recipe.derived}
    coded = [
        f"{quoted(name)} ({len(column.codes):,} of {count_of(len(column.levels), 'level')})"
        for name, column in gate.book.columns.items()
        if column.codes and name in users_columns
    ]
    if coded:
        lines.append(f"The columns with codes are {listing(coded, 20)}.")
    records = run.sample.catches.records
    if len(thin := records.levels(time)[gate.failing(records.codes(time))]):
        steps = listing((level_label(time, float(step)) for step in thin), 12)
        lines.append(f"The index and the yearly totals are shown also for {steps}, {gate.rule}.")
    if shared_recipe(run.recipe, gate).redacted:
        lines.append("The shared copy of the recipe has codes in it, and so cannot be run.")
    return lines
