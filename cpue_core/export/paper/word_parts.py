"""Styles, numbering, fields and tables for Word, where python-docx has no call of its own (ECMA-376, part 1)."""

import re
from collections.abc import Sequence
from typing import Any

import docx
import numpy as np
import pandas as pd
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Cm, Pt, RGBColor

from cpue_core.figures.wording import is_number_column

TEXT_WIDTH = 16.6  # cm, on A4
_INDENT = 0.15  # cm before the text of a cell
_LETTER = 0.15  # cm: the width of a letter in a cell
_FONT = "Times New Roman"
_HEADING_LIST = 90  # a number that no list of the blank document has
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LEFT, _CENTRE, _RIGHT = WD_ALIGN_PARAGRAPH.LEFT, WD_ALIGN_PARAGRAPH.CENTER, WD_ALIGN_PARAGRAPH.RIGHT
# Name: size, space before, space after (all in points), alignment, bold.
_STYLES = {
    "Normal": (11, 0, 6, _LEFT, False),
    "Title": (15, 12, 12, _CENTRE, True),
    "Heading 1": (12, 16, 6, _LEFT, True),
    "Heading 2": (11, 10, 4, _LEFT, True),
    "Caption": (10, 8, 6, _LEFT, False),
    "Header": (9, 0, 0, _RIGHT, False),
    "Footer": (9, 0, 0, _CENTRE, False),
    "Author": (11, 0, 4, _CENTRE, False),
    "Notice": (9, 6, 0, _CENTRE, False),
    "Formula": (9, 0, 6, _LEFT, False),
    "Bibliography": (10, 0, 3, _LEFT, False),
    "Figure": (11, 10, 0, _CENTRE, False),
    "Table Text": (8, 1, 1, _LEFT, False),
    "Table Number": (8, 1, 1, _RIGHT, False),
    "Summary Text": (10, 3, 3, _LEFT, False),
}
_RULE = 'w:val="single" w:sz="6" w:space="0" w:color="000000"'
_TABLE_STYLE = f"""<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="PaperTable">
<w:name w:val="Paper Table"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>
<w:tblCellMar><w:left w:w="50" w:type="dxa"/><w:right w:w="50" w:type="dxa"/></w:tblCellMar></w:tblPr>
<w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
<w:tcPr><w:tcBorders><w:bottom {_RULE}/></w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr></w:tblStylePr></w:style>"""


def xml_text(text: str) -> str:
    """Return the text without control characters, which XML cannot hold."""
    return _NOT_XML.sub("\ufffd", text)


def _element(tag: str, inner: str = "", **attributes: object) -> Any:
    listed = "".join(f' w:{name}="{value}"' for name, value in attributes.items())
    return parse_xml(f"<w:{tag} {nsdecls('w')}{listed}>{inner}</w:{tag}>")


def new_document() -> Any:
    """Return a blank A4 document, with the paper's styles and with headings that number themselves."""
    document = docx.Document()
    styles = document.styles
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm((21 - TEXT_WIDTH) / 2)
    for name, (size, before, after, alignment, bold) in _STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr"):  # the blank document's theme
            inherited.getparent().remove(inherited)
        style.font.name = _FONT
        style.font.size = Pt(size)
        style.font.bold = bold or None
        style.font.color.rgb = RGBColor(0, 0, 0)
        layout = style.paragraph_format
        layout.space_before, layout.space_after = Pt(before), Pt(after)
        layout.alignment = alignment
        layout.line_spacing = 1
    styles["Notice"].font.italic = True
    styles["Formula"].font.name = "Courier New"
    styles["Figure"].paragraph_format.keep_with_next = styles["Caption"].paragraph_format.keep_together = True
    styles["Table Text"].paragraph_format.left_indent = Cm(_INDENT)
    hanging = styles["Bibliography"].paragraph_format
    hanging.left_indent, hanging.first_line_indent = Cm(0.75), Cm(-0.75)
    styles.element.append(parse_xml(_TABLE_STYLE))
    _number_headings(document)
    for setting in document.settings.element.xpath("w:compat/w:compatSetting[@w:name='compatibilityMode']"):
        setting.set(qn("w:val"), "15")
    return document


def _number_headings(document: Any) -> None:
    levels = "".join(
        f'<w:lvl w:ilvl="{level}"><w:start w:val="1"/><w:numFmt w:val="decimal"/><w:pStyle w:val="Heading{level + 1}"/>'
        f'<w:suff w:val="space"/><w:lvlText w:val="{text}"/></w:lvl>'
        for level, text in enumerate(("%1.", "%1.%2"))
    )
    numbering = document.part.numbering_part.element
    numbering.insert(0, _element("abstractNum", levels, abstractNumId=_HEADING_LIST))
    list_id = numbering.add_num(_HEADING_LIST).numId
    for level in range(2):
        number = document.styles[f"Heading {level + 1}"].element.get_or_add_pPr().get_or_add_numPr()
        number.get_or_add_ilvl().val = level
        number.get_or_add_numId().val = list_id


def without_number(heading: Any) -> None:
    heading._p.get_or_add_pPr().get_or_add_numPr().get_or_add_numId().val = 0


def add_field(paragraph: Any, instruction: str, shown: str, bold: bool | None = None) -> None:
    """Add a field, which reads as `shown` until Word is asked to work it out again."""
    steps = [
        _element("fldChar", fldCharType="begin"),
        _element("instrText", instruction),
        _element("fldChar", fldCharType="separate"),
        _element("t", shown),
        _element("fldChar", fldCharType="end"),
    ]
    for step in steps:
        run = paragraph.add_run()
        run.bold = bold
        run._r.append(step)


def add_label(caption: Any, kind: str, number: int) -> None:
    """Add a label such as "Table 2", counted by Word and bookmarked for `add_reference`."""
    mark = _mark(kind, number)
    caption._p.append(_element("bookmarkStart", id=mark, name=f"_Ref{mark}"))
    caption.add_run(f"{kind} ").bold = True
    add_field(caption, rf"SEQ {kind} \* ARABIC", str(number), bold=True)
    caption._p.append(_element("bookmarkEnd", id=mark))


def add_reference(paragraph: Any, kind: str, number: int) -> None:
    add_field(paragraph, rf"REF _Ref{_mark(kind, number)} \h \* MERGEFORMAT", f"{kind} {number}")


def _mark(kind: str, number: int) -> int:
    return (1000 if kind == "Table" else 2000) + number


def add_grid(document: Any, widths: Sequence[float], has_heading: bool) -> Any:
    """Add and return a table with no rows yet. The widths are in centimetres."""
    table = document.add_table(0, len(widths), "Paper Table")
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Cm(width)
    look = table._tbl.tblPr.find(qn("w:tblLook"))
    look.set(qn("w:firstRow"), str(int(has_heading)))
    look.set(qn("w:val"), "0020" if has_heading else "0000")
    return table


def add_table(document: Any, text: pd.DataFrame) -> None:
    """Add a table of text. Its heading is repeated on each page, and a short table stays on one."""
    widths = _widths(text)
    shrink = min(1.0, TEXT_WIDTH / sum(widths))
    table = add_grid(document, [shrink * width for width in widths], has_heading=True)
    styles = ["TableNumber" if is_number_column(cells) else "TableText" for _, cells in text.items()]
    for position, values in enumerate([list(text), *text.to_numpy().tolist()]):
        row = table.add_row()
        settings = row._tr.get_or_add_trPr()
        settings.append(_element("cantSplit"))
        if position == 0:
            settings.append(_element("tblHeader"))
        for cell, value, style in zip(row._tr.tc_lst, values, styles, strict=True):
            paragraph = cell.p_lst[0]
            paragraph.style = style
            if position < (len(text) if len(text) <= 30 else 3):
                paragraph.get_or_add_pPr().keepNext_val = True
            run = paragraph.add_r()
            run.text = xml_text(value.strip())
            if shrink < 0.99:
                run.get_or_add_rPr().sz_val = Pt(max(5, int(16 * shrink) / 2))


def _widths(text: pd.DataFrame) -> list[float]:
    """Return the columns' widths. Each has room for its longest word, and the rest goes to those with most text."""
    least, wanted = np.array([_width_range(heading, cells) for heading, cells in text.items()]).T
    if wanted.sum() <= TEXT_WIDTH:
        return (wanted * min(1.5, TEXT_WIDTH / wanted.sum())).tolist()
    if least.sum() >= TEXT_WIDTH:
        return least.tolist()
    return (least + (wanted - least) * (TEXT_WIDTH - least.sum()) / (wanted - least).sum()).tolist()


def _width_range(heading: str, cells: pd.Series) -> tuple[float, float]:
    """Return the width at which no word of a column is broken, and that at which no line is."""
    is_number = is_number_column(cells)
    words = list(cells) if is_number else " ".join(cells).split()
    margin = 0.25 if is_number else 0.25 + _INDENT
    bold_letters = [1.1 * len(word) for word in heading.split()]
    longest_word = max([1, *bold_letters, *(min(len(word), 25) for word in words)])
    longest_line = min(max(map(len, [heading[:12], *cells])), 90)
    return margin + _LETTER * longest_word, margin + _LETTER * max(longest_word, longest_line)
