"""The Word paper, species' names, and fonts. The paper of a whole bundle is in test_files.py."""

import io

import docx
import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from cpue_core.confidentiality.keys import WHOLE_FLEET
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.export.exhibits import SECTIONS
from cpue_core.export.paper.manuscript import Item, manuscript
from cpue_core.export.paper.word import word_paper
from cpue_core.figures.chart import Axis, Chart, Panel, Points
from cpue_core.figures.explore import yearly_chart
from cpue_core.figures.render import fonts
from cpue_core.figures.render.paper import to_images
from tests.helpers import run


@pytest.fixture
def steady():
    """Mean rates of 10, 10, 4 and then, after a gap, 20. A quarter of the catches are zero."""
    means = {2010: 10, 2011: 10, 2012: 4, 2014: 20}
    rows = [(year, mean * share, 1000) for year, mean in means.items() for share in (0, 0.5, 1.5, 2) * 25]
    return pd.DataFrame([*rows, *[(2010, 5, 0)] * 20, *[(2011, 5, 100)] * 80], columns=["year", "SWO_kg", "hooks"])


def test_the_facts_are_those_of_the_logbook(steady):
    result = run(steady, filters=[{"kind": "range", "column": "effort", "above": 500}])
    facts = manuscript(result, [], {}, []).facts
    assert facts["Species"] == "swordfish (Xiphias gladius)"
    for name, expected in {
        "Units": "kg per 1,000 hooks",
        "Years": "no value for 2013",
        "Coverage": "400 records (100 a year)",
        "Zero catches": "25.0%",
        "Records excluded": "100 of 500 records (20.0%) were excluded: 80 by filters, and 20 for",
        "Largest jump": "-60%, from 2011 to 2012",
    }.items():
        assert expected in facts[name]
    fit = result.fits[0].fit.parameters
    cv = np.sqrt(np.expm1(fit["scale"] * 10 ** (fit["power"] - 2) / 100))
    assert f"CV of the index is {cv:.2f}" in facts["Typical CV"]


def test_the_users_own_words_stay_text(steady):
    settings = {"title": "A <b>&\x00 title", "authors": "山田 and Peña", "document": "SCRS/2027/001"}
    names = {"species_names": {"DBRK": "darkblotched rockfish (Sebastes crameri)"}}
    result = run(steady.rename(columns={"SWO_kg": "DBRK"}), species="DBRK", export=settings | names)
    items = [Item("Data", "Of DBRK", pd.DataFrame({"=a": ["</w:t>"]}))]
    paper = docx.Document(io.BytesIO(word_paper(manuscript(result, items, {}, []))))
    assert [p.text for p in paper.paragraphs[:2]] == ["A <b>&\ufffd title", "山田 and Peña"]
    assert paper.sections[0].header.paragraphs[0].text == "SCRS/2027/001"
    assert [row.cells[0].text for row in paper.tables[0].rows] == ["=a", "</w:t>"]
    assert "Table 1. Of darkblotched rockfish." in [p.text for p in paper.paragraphs]
    assert "Sebastes crameri" in [piece.text for p in paper.paragraphs for piece in p.runs if piece.italic]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("SWO_kg", "swordfish (Xiphias gladius)"),
        ("BSHn", "blue shark (Prionace glauca)"),
        ("alb_c", "albacore (Thunnus alalunga)"),
        ("BSH_disc", "discarded blue shark (Prionace glauca)"),
        ("cpue_YFT", "yellowfin tuna (Thunnus albacares)"),
        ("rabil_kg", "yellowfin tuna (Thunnus albacares)"),
        ("THR_n", "thresher sharks (Alopias spp.)"),
        ("LING_kg", "LING"),
        ("Greenland halibut (kg)", "Greenland halibut"),
        ("メバチ_kg", "メバチ"),
        ("SWO_liveweight_kg", "swordfish (Xiphias gladius)"),
        ("SWO_GG_kg", "swordfish (Xiphias gladius)"),
        ("BSH_not_retained", "BSH not retained"),
        ("sharks_n", "sharks"),
        ("cpue_kg_per_ha_der", "the species"),
        ("catch_kg", "the species"),
    ],
)
def test_a_header_gives_its_species_names(header, name):
    assert SpeciesNames([header], {}).full(header) == name


def test_a_header_that_is_a_plain_word_is_not_replaced_in_sentences():
    names = SpeciesNames(["other", "catch", "SWO", "SWO_kg", "swo"], {})
    assert names("No other catch of SWO_kg, swo or SWO_x") == "No other catch of swordfish, swordfish or SWO_x"


def test_what_is_the_same_in_every_year_has_no_panel(steady):
    result = run(steady[steady["hooks"] == 1000].assign(flag="ZAF"))
    chart = yearly_chart(result.data)
    assert [panel.y.title for panel in chart.panels] == ["Catch (kg)", "kg per 1,000 hooks"]
    assert all(text in chart.note for text in ("25% in every year", "Every record has effort"))
    assert not any(one.reported for one in SECTIONS["Data"](result) if one.name == "flags_by_year")


def test_a_system_font_draws_what_ours_lacks_or_there_is_a_warning(tmp_path, monkeypatch):
    letters, pen = "旗ก한", TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((0, 700))
    pen.lineTo((700, 0))
    pen.closePath()
    font, glyphs = FontBuilder(1000), {".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()}
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (800, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "triangles.ttf")
    (tmp_path / "damaged.ttf").write_bytes(b"no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.iterdir())))

    def chart(label):
        return Chart("", [Panel([Points([0], [1])], Axis(labels=[label]), Axis())], WHOLE_FLEET)

    assert fonts.font_warning(chart(letters)) == ""
    assert b"Triangles" in to_images(chart(letters), ["svg"])["svg"]
    assert "boxes" in fonts.font_warning(chart("鮪"))
