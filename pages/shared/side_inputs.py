"""What changes in a session when it gains a file that is joined or sampled."""

from collections.abc import Sequence
from dataclasses import replace

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.logbook import Logbook, Source, logbook_checksum, sources
from cpue_core.reading.side_files import is_among
from cpue_core.support.errors import InputError
from pages.shared.state import AnalysisState


def inputs_with(data: Preparation, new: Source) -> list[Source]:
    """Return the inputs with a side file. It takes the place of a side file of its name, but never of an extract."""
    kept = []
    for source in sources(data.logbook):
        if not is_among(source.name, [new.name]):
            kept.append(source)
        elif not _is_side_file(data, source):
            raise InputError(f"A file of the logbook is called {source.name} too. Give the new file another name.")
    return [*kept, replace(new, is_side_file=True)]


def _is_side_file(data: Preparation, source: Source) -> bool:
    if source.is_side_file or is_among(source.name, data.given.side_files):
        return True
    return not any(name.startswith(source.name) for name in _record_tables(data))


def _record_tables(data: Preparation) -> Sequence[str]:
    stacks = data.stacks
    return [*stacks.sets.sheets, *(stacks.catches.sheets if stacks.catches else ())]


def gives_records(data: Preparation) -> bool:
    try:
        return bool(data.given.model.species and len(data.real_selection.records))
    except InputError:
        return False


def carry_work(analysis: AnalysisState, before: Logbook, after: Logbook) -> None:
    """Move the log and the pinned runs to a logbook that only has more side files, and so gives the same results."""
    if not {source.sha256 for source in sources(before)} <= {source.sha256 for source in sources(after)}:
        return
    old, new = logbook_checksum(before), logbook_checksum(after)
    for entry in analysis.history.entries:
        if entry.logbook == old:
            entry.logbook = new
    analysis.pins |= {name: replace(pin, logbook=new) for name, pin in analysis.pins.items() if pin.logbook == old}
