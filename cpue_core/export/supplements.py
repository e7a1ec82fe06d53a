"""The bridge and the set of several indices, as exhibits of the paper and as files of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from cpue_core.comparisons.several import SeriesSet
from cpue_core.comparisons.variants import TREND
from cpue_core.confidentiality.keys import KeyedTable, whole_fleet
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.export.assessment import every_format
from cpue_core.export.exhibits import Exhibit
from cpue_core.export.tables import to_csv
from cpue_core.figures import many
from cpue_core.figures.chart import reworded
from cpue_core.figures.render.fonts import font_warning
from cpue_core.figures.render.workers import Images, draw_for_print
from cpue_core.pipeline.run import Run
from cpue_core.support.text import listing
from cpue_core.update import tactic_changes
from cpue_core.update.bridge import Bridge


@dataclass(frozen=True)
class Supplement:
    """A section of the paper that takes other runs. `name` is that of its first table, and of its file of notes."""

    name: str
    section: str
    text: str
    exhibits: Sequence[Exhibit]
    warnings: Sequence[str]
    assessment: dict[str, bytes] = field(default_factory=dict)
    assessment_notes: Sequence[str] = ()
    # The figures that `files` has drawn, which the bundle takes as they are.
    drawn: dict[str, Images] = field(default_factory=dict)

    def files(self, run: Run) -> dict[str, bytes]:
        files = dict(self.assessment)
        notes = [self.text, *self.warnings, *self.assessment_notes]
        for exhibit in self.exhibits:
            made = exhibit.shown(run.gate, run.recipe.time)
            if isinstance(made, KeyedTable):
                files[f"{exhibit.name}.csv"] = to_csv(made, run.gate)
                notes.append(f"{exhibit.name}.csv: {exhibit.title}. {made.note}".strip())
            else:
                made = reworded(made, SpeciesNames.of(run.data))
                images = self.drawn[exhibit.name] = draw_for_print(made)
                files |= {f"{exhibit.name}.{form}": images[form] for form in ("png", "svg")}
                notes.append(f"{exhibit.name}.png: {made.title}. {made.note} {font_warning(made)}".strip())
        return files | {f"{self.name}_notes.txt": "\n".join([*notes, ""]).encode()}


def bridge_supplement(run: Run, result: Bridge) -> Supplement:
    def table(name: str, frame: pd.DataFrame, title: str, note: str = "", reported: bool = True) -> Exhibit:
        # The bridge has passed its new levels and grounds through the gate, one column at a time.
        return Exhibit(name, partial(whole_fleet, frame, note), title, reported and len(frame) > 0)

    exhibits = [
        Exhibit("bridge", partial(many.bridge_chart, result)),
        table("bridge", result.table(), "The index after each step", reported=False),
        table("bridge_steps", result.step_table(), "What each step does to the scaled index", TREND),
        table("bridge_revised", result.revised, "The time steps whose records changed"),
        table("bridge_new", result.newcomers, "New vessels, levels and grounds", reported=len(result.newcomers) <= 60),
        table("bridge_tactics", result.tactics, "The tactics beside the previous ones", tactic_changes.NOTE),
    ]
    text = " ".join([result.summary(), *result.notes])
    return Supplement("bridge", "Comparison with the previous index", text, exhibits, result.warnings)


def series_supplement(run: Run, indices: SeriesSet) -> Supplement:
    names = listing((f"{one.name} (fleet {one.fleet})" for one in indices.series), 30)
    table = indices.table(run.gate)
    units = {run.gate.text(one.name): one.unit for one in indices.series}
    legend = table.rows[["series", "fleet"]].drop_duplicates().assign(unit=lambda rows: rows["series"].map(units))
    exhibits = [
        Exhibit("indices", partial(many.series_chart, indices)),
        Exhibit("indices", lambda: table, "Every series", reported=False),
        Exhibit("indices_units", lambda: replace(table, rows=legend), "Each series with its fleet number and unit"),
    ]
    files = every_format(run, indices.series)
    text = " ".join([f"The same recipe gave an index for {names}.", *indices.notes])
    return Supplement("indices", "Several indices", text, exhibits, indices.warnings(), files.files, files.notes)
