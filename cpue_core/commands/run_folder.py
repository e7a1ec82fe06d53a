"""All that one `cpue run` writes, and what it has to tell the user."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from cpue_core.analysis import all_warnings
from cpue_core.comparisons.several import several_indices
from cpue_core.comparisons.variants import BASE, ranking, snapshot
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.descriptions.reading import reading_statement, worked_record
from cpue_core.export.disclosure import KEY_FILE, disclosure
from cpue_core.export.results import result_files
from cpue_core.export.tables import confidential_csv, to_csv
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, Source
from cpue_core.support.cache import lazy
from cpue_core.support.progress import Progress
from cpue_core.update import saved
from cpue_core.update.bridge import bridge
from cpue_core.update.history import change_log

# Whatever draws is imported when it is wanted, since that takes longer than a fit.
if TYPE_CHECKING:
    from cpue_core.export.supplements import Supplement

HEADINGS = ("Read", "Note", "Bridge", "Indices", "Bundle", "Meeting page", "Warning", "Sharing")
TO_SEND = "to_send"
_SEND_THIS = (
    f"Send only the folder {TO_SEND}. It has a protected copy of every result. The files beside it are your own, and "
    "can hold the names of vessels, although some have the same file names."
)
_SEND_NOTHING = "Protection is off, so these files can hold the names of vessels. Set export.confidential = true."


class RunFolder:
    """The files of one run by their paths, and the messages for the user by their headings."""

    def __init__(self, logbook: Logbook, analysis: saved.SavedAnalysis, grid: Source | None, progress: Progress):
        self.analysis = analysis
        self.progress = progress
        self.unprotected = Run(logbook, analysis.recipe, confidential=False, grid=grid)
        self.files: dict[str, bytes] = {}
        self.messages: dict[str, list[str]] = {}
        self._for_others: dict[str, bytes] = {}

    @lazy
    def shared(self) -> Run:
        """The run that others see, which is protected unless the recipe says otherwise."""
        run, recipe = self.unprotected, self.analysis.recipe
        return Run(run.logbook, recipe, recipe.export.confidential, grid=run.grid_source)

    def fill(self, extras: Collection[str]) -> None:
        self._add_log_and_pins()
        supplements = self._add_supplements()
        if "bundle" in extras:
            self._add_bundle(supplements)
        # The bundle has made the slow checks by now, while its figures were being drawn.
        self._add_results()
        if "meeting" in extras:
            from cpue_core.export.meeting import page

            self._share({page.FILE: page.meeting_page(self.shared, self.progress)})
            self.say("Meeting page", disclosure(self.shared)[0])
        if "model_table" in extras:
            from cpue_core.export.r.mgcv import refit_files

            self.files |= _in_folder("confidential", refit_files(self.shared))
        if "key" in extras:
            self.files[f"confidential/{KEY_FILE}"] = confidential_csv(self.shared.data.codebook.key())
        if "save" in extras:
            self.files[saved.FILE] = self.analysis.with_run(self.shared).to_json()
        if self._for_others:
            self._add_folder_to_send()

    def say(self, heading: str, *texts: str) -> None:
        self.messages.setdefault(heading, []).extend(filter(None, texts))

    def _share(self, files: Mapping[str, bytes]) -> None:
        """Add files that are meant for others. They stand in their released places, and in the folder to send."""
        self.files |= files
        self._for_others |= files

    def _add_results(self) -> None:
        run = self.unprotected
        self.files |= result_files(run)
        self.say("Read", reading_statement(run.data), worked_record(run.data))
        self.say("Note", *run.data.layout.notes, *run.data.dataset.recognised.notes)
        self.say("Warning", saved.logbook_difference(self.analysis.inputs, run.logbook), *all_warnings(run))

    def _add_log_and_pins(self) -> None:
        run, log = self.unprotected, self.analysis.log
        if log.entries:
            log.note(run)
            log.complete(run.logbook, run.grid_source, self.progress)
            table = change_log(log, run.logbook, self.shared.data.confidential)
            self._share({"changes.csv": to_csv(whole_fleet(table), self.shared.gate)})
        if self.analysis.pins:
            table = ranking({BASE: snapshot(run), **self.analysis.pins})
            self._share({"pinned_runs.csv": to_csv(whole_fleet(table), self.shared.gate)})

    def _add_supplements(self) -> list["Supplement"]:
        """Add the bridge and the several indices, where the analysis has them."""
        previous, several = self.analysis.previous, self.analysis.recipe.several
        if not previous and not several:
            return []
        from cpue_core.export.supplements import bridge_supplement, series_supplement

        run, supplements = self.shared, {}
        if previous:
            supplements["Bridge"] = bridge_supplement(run, bridge(run, previous, self.progress))
            self._share(supplements["Bridge"].files(run))
        if several:
            supplements["Indices"] = series_supplement(run, several_indices(run, self.progress))
            self._share(_in_folder("indices", supplements["Indices"].files(run)))
        for heading, supplement in supplements.items():
            self.say(heading, supplement.text)
            self.say("Warning", *supplement.warnings)
        return list(supplements.values())

    def _add_bundle(self, supplements: list["Supplement"]) -> None:
        from cpue_core.export.bundle import make_bundle

        bundle = make_bundle(self.shared, self.progress, supplements)
        self.files |= _in_folder("bundle", bundle.files)
        self._for_others |= bundle.files
        self.say("Bundle", *disclosure(self.shared))
        self.say("Warning", *bundle.warnings)

    def _add_folder_to_send(self) -> None:
        if self.shared.gate.rule is None:
            self.say("Sharing", _SEND_NOTHING)
            return
        notes = "\n".join([*disclosure(self.shared), ""]).encode()
        self.files |= _in_folder(TO_SEND, result_files(self.shared) | {"notes.txt": notes} | self._for_others)
        self.files["WHAT_TO_SEND.txt"] = f"{_SEND_THIS}\n".encode()
        self.say("Sharing", _SEND_THIS)


def _in_folder(folder: str, files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {f"{folder}/{name}": content for name, content in files.items()}
