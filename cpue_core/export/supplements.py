"""The bridge and the set of several indices, as exhibits of the paper and as files of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from cpue_core.comparisons.several import SeriesSet
from cpue_core.comparisons.variants import TREND
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.export.assessment import every_format
from cpue_core.export.exhibits import Exhibit
from cpue_core.export.tables import to_csv
from cpue_core.figures import many
from cpue_core.figures.chart import reworded
from cpue_core.figures.render.fonts import font_warning
from cpue_core.figures.render.painter import Images, paint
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
        files, notes = dict(self.assessment), [self.text, *self.warnings, *self.assessment_notes]
        for exhibit in self.exhibits:
            made, note = exhibit.shown(run.gate)
            if isinstance(made, pd.DataFrame):
                files[f"{exhibit.name}.csv"] = to_csv(made)
                notes.append(f"{exhibit.name}.csv: {exhibit.title}. {note}".strip())
            else:
                made = reworded(made, SpeciesNames.of(run.data))
                images = self.drawn[exhibit.name] = paint(made)
                files |= {f"{exhibit.name}.{form}": images[form] for form in ("png", "svg")}
                notes.append(f"{exhibit.name}.png: {made.title}. {note} {font_warning(made)}".strip())
        return files | {f"{self.name}_notes.txt": "\n".join([*notes, ""]).encode()}


def bridge_supplement(run: Run, found: Bridge) -> Supplement:
    def table(name: str, frame: pd.DataFrame, title: str, note: str = "", reported: bool = True) -> Exhibit:
        # Its names and places have passed the gate one by one.
        return Exhibit(name, lambda: (run.gate.table(frame, {})[0], note), title, reported and len(frame) > 0)

    exhibits = [
        Exhibit("bridge", partial(many.bridge_chart, found)),
        table("bridge", found.table(), "The index after each step", reported=False),
        table("bridge_steps", found.steps(), "What each step does to the scaled index", TREND),
        table("bridge_revised", found.revised, "The time steps whose records changed"),
        table("bridge_new", found.newcomers, "New vessels, levels and grounds", reported=len(found.newcomers) <= 60),
        table("bridge_tactics", found.tactics, "The tactics beside the previous ones", tactic_changes.NOTE),
    ]
    text = " ".join([found.summary(), *found.notes])
    return Supplement("bridge", "Comparison with the previous index", text, exhibits, found.warnings)


def series_supplement(run: Run, found: SeriesSet) -> Supplement:
    names = listing((f"{one.name} (fleet {one.fleet})" for one in found.series), 30)
    legend = pd.DataFrame([(o.name, o.fleet, o.unit) for o in found.series], columns=["series", "fleet", "unit"])
    exhibits = [
        Exhibit("indices", partial(many.series_chart, found)),
        Exhibit("indices", found.table, "Every series", reported=False, keys={}),
        Exhibit("indices_units", lambda: legend, "Each series with its fleet number and unit", keys={}),
    ]
    handover = every_format(run, found.series)
    text = " ".join([f"The same recipe gave an index for {names}.", *found.notes])
    return Supplement("indices", "Several indices", text, exhibits, found.warnings(), handover.files, handover.notes)
