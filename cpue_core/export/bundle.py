"""Everything that a paper and an assessment need. Nothing in it is at the level of a record."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cpue_core.confidentiality.keys import KeyedTable
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.export.assessment import every_format
from cpue_core.export.disclosure import disclosure
from cpue_core.export.exhibits import SECTIONS, Exhibit
from cpue_core.export.paper.manuscript import Item, manuscript, naming_warning
from cpue_core.export.paper.report import report
from cpue_core.export.paper.word import word_paper
from cpue_core.export.r.columns import MODEL_TABLE
from cpue_core.export.r.mgcv import differences, r_script
from cpue_core.export.results import result_files
from cpue_core.export.supplements import Supplement
from cpue_core.export.tables import to_csv, to_workbook
from cpue_core.figures.chart import reworded
from cpue_core.figures.render.fonts import font_warning
from cpue_core.figures.render.workers import DrawingPool, Images
from cpue_core.pipeline.protection import held_attributes
from cpue_core.pipeline.run import Run
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched, within

_WITHHELD_SCRIPT = b"""# The script holds a vessel's own values, and so comes only with the model table.
stop("Ask the owner of the logbook for the model table and its R script.")
"""


@dataclass
class Bundle:
    """`hidden` says what the gate kept out of each exhibit, and `warnings` what the paper's author must mend."""

    files: dict[str, bytes]
    hidden: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class _Exhibits:
    """The exhibits so far, in each form that the bundle has them in."""

    run: Run
    bundle: Bundle
    pool: DrawingPool
    drawn: dict[str, Images]
    images: dict[str, Images] = field(default_factory=dict)
    items: list[Item] = field(default_factory=list)
    tables: dict[str, tuple[str, KeyedTable]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)

    def add(self, section: str, exhibit: Exhibit) -> None:
        gate = self.run.gate
        try:
            made = exhibit.shown(gate, self.run.recipe.time)
        except InputError as error:
            self.omissions.append(f"“{exhibit.name.replace('_', ' ')}” is left out. {gate.text(str(error))}")
            return
        if isinstance(made, KeyedTable):
            self.bundle.files[f"tables/{exhibit.name}.csv"] = to_csv(made, gate)
            self.tables[exhibit.name] = exhibit.title, made
            item = Item(section, exhibit.title, made.rows, made.note)
            line = f"tables/{exhibit.name}: {exhibit.title}. {made.note}".strip()
        else:
            made = reworded(made, SpeciesNames.of(self.run.data))
            self.pool.add(exhibit.name, made, self.drawn.get(exhibit.name))
            item = Item(section, made.title, self.images.setdefault(exhibit.name, {}), made.note)
            line = f"figures/{exhibit.name}: {item.caption}"
            self.bundle.warnings.append(font_warning(made))
        self.notes.append(line)
        if gate.is_cited_in(made.note):
            self.bundle.hidden.append(line)
        if exhibit.reported and not (isinstance(made, KeyedTable) and made.rows.empty):
            self.items.append(item)

    def draw(self, progress: Progress) -> None:
        for name, images in self.pool.finish(progress).items():
            self.images[name] |= images
            self.bundle.files |= {f"figures/{name}.{form}": images[form] for form in ("png", "svg")}


def make_bundle(run: Run, progress: Progress = unwatched, supplements: Sequence[Supplement] = ()) -> Bundle:
    bundle = Bundle({})
    files = bundle.files
    drawn = {name: images for one in supplements for name, images in one.drawn.items()}
    with DrawingPool(run.logbook.capacity) as pool:
        exhibits = _Exhibits(run, bundle, pool, drawn)
        for position, (section, find) in enumerate(SECTIONS.items()):
            for exhibit in find(run):
                progress(0.45 * position / len(SECTIONS), f"the section “{section}”")
                exhibits.add(section, exhibit)
        for one in supplements:
            for exhibit in one.exhibits:
                exhibits.add(one.section, exhibit)
        # Whatever needs no picture is made while the helpers draw.
        files |= result_files(run) | {"tables.xlsx": to_workbook(exhibits.tables, run.gate)}
        files["refit.R"] = _WITHHELD_SCRIPT if held_attributes(run.result, run.gate) else r_script(run)
        assessment = every_format(run)
        exhibits.draw(within(progress, 0.45, 0.9))
    progress(0.9, "the paper")
    files |= {f"assessment/{name}": content for name, content in assessment.files.items()}
    notes = [*disclosure(run), *exhibits.notes, *assessment.notes]
    for one in supplements:
        files |= {f"assessment/{one.name}/{name}": content for name, content in one.assessment.items()}
        notes += [f"{one.name}: {note}" for note in (one.text, *one.warnings, *one.assessment_notes)]
    notes.append(f"refit.R needs {MODEL_TABLE}, which holds the records and is not part of this bundle.")
    notes += [f"refit.R: {difference}" for difference in differences(run)]
    omissions = list(dict.fromkeys(exhibits.omissions))
    bundle.hidden += omissions
    bundle.warnings = list(dict.fromkeys(filter(None, [*bundle.warnings, naming_warning(run)])))
    cautions = [*(warning for one in supplements for warning in one.warnings), *omissions, *bundle.warnings]
    paper = manuscript(run, exhibits.items, {one.section: one.text for one in supplements}, cautions)
    files |= {
        "report.html": report(run, paper),
        "paper.docx": word_paper(paper),
        "notes.txt": "\n".join([*notes, *omissions, *bundle.warnings, ""]).encode(),
    }
    return bundle


def to_zip(files: Mapping[str, bytes]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()
