"""A draft working paper in Word, in the order that ICCAT and IOTC papers have."""

import io
import re
from datetime import UTC, datetime
from typing import Any

import pandas as pd
from docx.enum.text import WD_COLOR_INDEX
from docx.shared import Cm
from PIL import Image

from cpue_core.export.paper import word_parts
from cpue_core.export.paper.manuscript import Item, Manuscript
from cpue_core.export.paper.word_parts import TEXT_WIDTH, xml_text

HALF_PAGE, WHOLE_PAGE = 9.9, 21.5  # cm: a figure's height, with room for a heading and a caption
_INTRODUCTION = "Describe the fishery, the logbooks and their coverage, and any earlier index for this fleet."
_DISCUSSION = (
    "Say whether the index is thought to follow abundance. Describe any change in targeting, gear, regulation or "
    "reporting that the model does not allow for."
)


class _Writer:
    def __init__(self, paper: Manuscript) -> None:
        self.paper = paper
        self.document = word_parts.new_document()

    def write(self, paragraph: Any, text: str) -> Any:
        """Add text to a paragraph, with the scientific names in italics, and return the paragraph."""
        names = "|".join(map(re.escape, self.paper.italics))
        for position, piece in enumerate(re.split(f"({names})", text) if names else [text]):
            paragraph.add_run(xml_text(piece)).italic = bool(position % 2) or None
        return paragraph

    def paragraph(self, text: str = "", style: str | None = None) -> Any:
        return self.write(self.document.add_paragraph(style=style), text)

    def left_to_author(self, paragraph: Any, text: str) -> None:
        paragraph.add_run(f"[{text}]").font.highlight_color = WD_COLOR_INDEX.YELLOW

    def heading(self, text: str, level: int = 1, numbered: bool = True, new_page: bool = False) -> None:
        heading = self.paragraph(text, f"Heading {level}")
        heading.paragraph_format.page_break_before = new_page or None
        if not numbered:
            word_parts.without_number(heading)

    def caption(self, item: Item) -> Any:
        caption = self.paragraph(style="Caption")
        word_parts.add_label(caption, item.kind, item.number)
        return self.write(caption, f". {item.caption}")


def word_paper(paper: Manuscript) -> bytes:
    writer = _Writer(paper)
    for part in (_front, _methods, _results, _references, _exhibits, _facts):
        part(writer)
    about = writer.document.core_properties
    about.title = xml_text(paper.title)[:255]
    about.author = xml_text(paper.authors)[:255]
    about.comments = about.last_modified_by = ""
    about.created = about.modified = datetime.now(UTC)
    out = io.BytesIO()
    writer.document.save(out)
    return out.getvalue()


def _front(writer: _Writer) -> None:
    paper = writer.paper
    page = writer.document.sections[0]
    word_parts.add_field(page.footer.paragraphs[0], "PAGE", "1")
    writer.paragraph(paper.title, "Title")
    for paragraph, text, wanted in (
        (page.header.paragraphs[0], paper.document, "Document number"),
        (writer.paragraph(style="Author"), paper.authors, "Authors"),
        (writer.paragraph(style="Author"), paper.affiliation, "Affiliation"),
    ):
        if text:
            writer.write(paragraph, text)
        else:
            writer.left_to_author(paragraph, wanted)
    for notice in paper.notices:
        writer.paragraph(notice, "Notice")
    writer.heading("Summary", numbered=False)
    writer.paragraph(paper.summary)
    writer.heading("Keywords", numbered=False)
    keywords = ", ".join(paper.keywords)
    writer.paragraph(keywords[0].upper() + keywords[1:])
    writer.heading("Introduction")
    writer.left_to_author(writer.paragraph(), _INTRODUCTION)


def _methods(writer: _Writer) -> None:
    writer.heading("Material and methods")
    for heading, text in writer.paper.methods.items():
        writer.heading(heading, 2)
        writer.paragraph(text)
        if heading == "Model":
            lead_in = writer.paragraph("As a formula in the style of the R package mgcv, the model was:")
            lead_in.paragraph_format.keep_with_next = True
            for formula in writer.paper.formulas:
                writer.paragraph(formula, "Formula")


def _results(writer: _Writer) -> None:
    writer.heading("Results")
    for section, text in writer.paper.results.items():
        writer.heading(section, 2)
        paragraph = writer.paragraph(text)
        joint = " See "
        for kind in ("Table", "Figure"):
            if numbers := [i.number for i in writer.paper.items if i.section == section and i.kind == kind]:
                paragraph.add_run(joint)
                word_parts.add_reference(paragraph, kind, numbers[0])
                if len(numbers) > 1:
                    paragraph.add_run(" and " if len(numbers) == 2 else " to ")
                    word_parts.add_reference(paragraph, kind, numbers[-1])
                joint = ", and " if len(numbers) > 1 else " and "
        paragraph.add_run(".")
    if writer.paper.cautions:
        writer.heading("Cautions", 2)
        for caution in writer.paper.cautions:
            writer.paragraph(caution, "List Bullet")
    writer.heading("Discussion")
    writer.left_to_author(writer.paragraph(), _DISCUSSION)


def _references(writer: _Writer) -> None:
    writer.heading("References", numbered=False)
    for reference in writer.paper.references:
        writer.paragraph(reference, "Bibliography")


def _exhibits(writer: _Writer) -> None:
    writer.heading("Tables", numbered=False, new_page=True)
    for item in writer.paper.items:
        if isinstance(item.content, pd.DataFrame):
            layout = writer.caption(item).paragraph_format
            layout.keep_with_next = True
            layout.space_before = Cm(0.7)
            word_parts.add_table(writer.document, item.content)
    writer.heading("Figures", numbered=False, new_page=True)
    for item in writer.paper.items:
        if isinstance(item.content, dict):
            png = item.content["png"]
            across, down = (2.54 * pixels / 300 for pixels in Image.open(io.BytesIO(png)).size)
            width = min(TEXT_WIDTH, 0.9 * across)
            # One that is only a little too tall for half a page is made smaller, and shares the page.
            height = HALF_PAGE if width * down / across < 1.3 * HALF_PAGE else WHOLE_PAGE
            width = min(width, height * across / down)
            picture = writer.paragraph(style="Figure").add_run().add_picture(io.BytesIO(png), Cm(width))
            picture._inline.docPr.set("descr", xml_text(item.title))
            writer.caption(item)


def _facts(writer: _Writer) -> None:
    writer.heading("The index on one page", numbered=False, new_page=True)
    table = word_parts.add_grid(writer.document, [3.4, TEXT_WIDTH - 3.4], has_heading=False)
    for name, text in writer.paper.facts.items():
        left, right = (cell.paragraphs[0] for cell in table.add_row().cells)
        left.style = right.style = "Summary Text"
        left.add_run(name).bold = True
        writer.write(right, text)
