"""Everything that a paper and an assessment need. Nothing in it is at the level of a record."""

import io
import zipfile
from collections.abc import Callable, Mapping

import pandas as pd
from PIL import Image

from cpue_core.export.assessment import FORMATS
from cpue_core.export.disclosure import disclosure
from cpue_core.export.exhibits import SECTIONS
from cpue_core.export.r_columns import MODEL_TABLE
from cpue_core.export.r_script import differences, r_script
from cpue_core.export.report import Item, report
from cpue_core.export.results import result_files
from cpue_core.export.tables import to_csv, to_workbook
from cpue_core.figures.render.paper import to_images
from cpue_core.pipeline.protection import held_attributes
from cpue_core.pipeline.run import Run
from cpue_core.support.errors import InputError

_WITHHELD_SCRIPT = b"""# The script holds a vessel's own values, and so comes only with the model table.
stop("Ask the owner of the logbook for the model table and its R script.")
"""


def bundle_files(run: Run, progress: Callable[[float, str], object] = lambda share, name: None) -> dict[str, bytes]:
    files, items, tables = result_files(run), [], {}
    notes, omissions = disclosure(run), []
    exhibits = [(section, exhibit) for section, find in SECTIONS.items() for exhibit in find(run)]
    for position, (section, exhibit) in enumerate(exhibits):
        progress(position / len(exhibits), section)
        try:
            made, note = exhibit.shown(run.gate)
        except InputError as error:
            omissions.append(f"“{exhibit.name.replace('_', ' ')}” is left out. {run.gate.text(str(error))}")
            continue
        if isinstance(made, pd.DataFrame):
            files[f"tables/{exhibit.name}.csv"], tables[exhibit.name] = to_csv(made), (exhibit.title, made)
            if note:
                notes.append(f"tables/{exhibit.name}: {note}")
            if exhibit.reported:
                items.append(Item(section, exhibit.title, made, note))
            continue
        images = to_images(made)
        files |= {f"figures/{exhibit.name}.{form}": image for form, image in images.items()}
        items.append(Item(section, made.title, _for_report(images["png"]), made.note))
        notes.append(f"figures/{exhibit.name}: {made.title}. {made.note}".strip())
    for title, write in FORMATS.items():
        handover = write(run)
        files |= {f"assessment/{name}": content for name, content in handover.files.items()}
        notes += [f"{title}: {note}" for note in handover.notes]
    omissions = list(dict.fromkeys(omissions))
    notes.append(f"refit.R needs {MODEL_TABLE}, which holds the records and is not part of this bundle.")
    notes += [f"refit.R: {difference}" for difference in differences(run)]
    return files | {
        "report.html": report(run, items, omissions),
        "tables.xlsx": to_workbook(tables),
        "refit.R": _WITHHELD_SCRIPT if held_attributes(run.result, run.gate) else r_script(run),
        "notes.txt": "\n".join([*notes, *omissions, ""]).encode(),
    }


def _for_report(png: bytes) -> bytes:
    """Smaller, so that the report can be sent over a poor connection."""
    image = Image.open(io.BytesIO(png)).convert("RGB").reduce(2).quantize(256, Image.Quantize.FASTOCTREE)
    image.save(out := io.BytesIO(), "png")
    return out.getvalue()


def to_zip(files: Mapping[str, bytes]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()
