"""What the bridge needs to know of the inputs that are joined or sampled."""

from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, with_side_files
from cpue_core.reading.side_files import file_key, is_among
from cpue_core.recipe.document import Recipe
from cpue_core.update.earlier_run import EarlierRun

_SHOWN_DIGITS = 12  # of a checksum

_with_side_files = remembered(keep=1)(with_side_files)


def logbook_for(run: Run, recipe: Recipe) -> Logbook:
    """Return a run's logbook for another recipe, which must not take the run's side files for extracts."""
    names = run.data.given.side_files
    if all(is_among(name, recipe.side_files) for name in names):
        return run.logbook
    return _with_side_files(run.logbook, names)


def side_file_notes(run: Run, earlier: EarlierRun) -> list[str]:
    """Return a sentence on each side file of either run, with its checksum and whether it has changed."""
    before = {file_key(name): checksum[:_SHOWN_DIGITS] for name, checksum in earlier.side_files.items()}
    now = run.data.dataset.side_files
    notes = []
    for name, source in now.items():
        checksum = source.sha256[:_SHOWN_DIGITS]
        previous = before.get(file_key(name))
        if previous == checksum:
            notes.append(f"{name} is unchanged (SHA-256 {checksum}).")
        elif previous:
            notes.append(
                f"{name} has changed since the previous run (SHA-256 {previous} then, and {checksum} now). Any "
                "effect on the earlier years is counted with the revised records."
            )
        elif is_among(name, earlier.recipe.side_files):
            notes.append(f"The previous run has no checksum of {name}, so it may have changed (SHA-256 {checksum}).")
        else:
            notes.append(f"{name} was not used by the previous run (SHA-256 {checksum}).")
    notes += [f"{name} is no longer used." for name in earlier.recipe.side_files if not is_among(name, now)]
    return notes
