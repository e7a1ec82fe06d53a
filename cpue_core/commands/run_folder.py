"""All that one `cpue run` writes, and what it has to tell the user."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cpue_core.analysis import all_warnings
from cpue_core.comparisons.several import several_indices
from cpue_core.comparisons.variants import BASE, ranking, snapshot
from cpue_core.descriptions.reading import reading_statement, worked_record
from cpue_core.export.disclosure import KEY_FILE, disclosure
from cpue_core.export.results import result_files
from cpue_core.export.tables import to_csv
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, Source
from cpue_core.support.cache import lazy
from cpue_core.support.progress import Progress
from cpue_core.update import saved as saved_file
from cpue_core.update.bridge import bridge
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.history import change_log
from cpue_core.update.saved import SavedAnalysis, logbook_difference

# Whatever draws is imported when it is wanted, since that takes longer than a fit.
if TYPE_CHECKING:
    from cpue_core.export.supplements import Supplement

HEADINGS = ("Read", "Note", "Bridge", "Indices", "Bundle", "Meeting page", "Warning")


@dataclass
class RunFolder:
    """Each `add_` method puts in more files. `messages` are by their heading."""

    logbook: Logbook
    analysis: SavedAnalysis
    grid: Source | None
    progress: Progress
    files: dict[str, bytes] = field(default_factory=dict)
    messages: dict[str, list[str]] = field(default_factory=dict)
    supplements: list["Supplement"] = field(default_factory=list)

    @lazy
    def own(self) -> Run:
        """The owner's run, with real names."""
        return Run(self.logbook, self.analysis.recipe, grid=self.grid)

    @lazy
    def shared(self) -> Run:
        return Run(self.logbook, self.analysis.recipe, self.analysis.recipe.export.confidential, grid=self.grid)

    def add_results(self) -> None:
        data = self.own.data
        self.files |= result_files(self.own)
        self.say("Read", reading_statement(data), worked_record(data))
        self.say("Note", *data.layout.notes, *data.dataset.found.notes)
        self.say("Warning", logbook_difference(self.analysis.inputs, self.logbook), *all_warnings(self.own))

    def add_meeting_record(self) -> None:
        """The log and the pinned runs of a saved analysis."""
        log, pins = self.analysis.log, self.analysis.pins
        if log.entries:
            log.note(self.own)
            log.complete(self.logbook, self.grid, self.progress)
            table = change_log(log, self.logbook, self.shared.data.confidential)
            self.files["changes.csv"] = to_csv(self.shared.gate.table(table, {})[0])
        if pins:
            table = ranking({BASE: snapshot(self.own), **pins})
            self.files["pinned_runs.csv"] = to_csv(self.shared.gate.table(table, {})[0])

    def add_bridge(self, previous: EarlierRun) -> None:
        from cpue_core.export.supplements import bridge_supplement

        self._add(bridge_supplement(self.shared, bridge(self.shared, previous, self.progress)), "", "Bridge")

    def add_several(self) -> None:
        from cpue_core.export.supplements import series_supplement

        self._add(series_supplement(self.shared, several_indices(self.shared, self.progress)), "indices/", "Indices")

    def add_bundle(self) -> None:
        from cpue_core.export.bundle import make_bundle

        bundle = make_bundle(self.shared, self.progress, self.supplements)
        self.files |= {f"bundle/{name}": content for name, content in bundle.files.items()}
        self.say("Bundle", *disclosure(self.shared))
        self.say("Warning", *bundle.warnings)

    def add_meeting_page(self) -> None:
        from cpue_core.export.meeting import page as meeting

        self.files[meeting.FILE] = meeting.meeting_page(self.shared, self.progress)
        self.say("Meeting page", disclosure(self.shared)[0])

    def add_model_table(self) -> None:
        from cpue_core.export.r.mgcv import refit_files

        self.files |= {f"confidential/{name}": content for name, content in refit_files(self.shared).items()}

    def add_key(self) -> None:
        self.files[f"confidential/{KEY_FILE}"] = to_csv(self.shared.data.codebook.key())

    def add_saved_analysis(self) -> None:
        self.files[saved_file.FILE] = self.analysis.with_run(self.shared).to_json()

    def say(self, heading: str, *texts: str) -> None:
        self.messages.setdefault(heading, []).extend(filter(None, texts))

    def _add(self, supplement: "Supplement", folder: str, heading: str) -> None:
        self.supplements.append(supplement)
        self.files |= {f"{folder}{name}": content for name, content in supplement.files(self.shared).items()}
        self.say(heading, supplement.text)
        self.say("Warning", *supplement.warnings)
