import base64
import csv
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

from cpue_core import Analysis, InputError, Logbook, Recipe
from cpue_core.export import assessment
from cpue_core.export.bundle import make_bundle
from cpue_core.export.exhibits import SECTIONS
from cpue_core.figures.chart import Map
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from tests.helpers import VESSEL, YEAR, read_simulated, recipe, run, term

AWKWARD = ["=1+1", "<b>x</b>", "*x*", '"); q("', "$x^$"]
HEADER = "=<b>y</b>"


def table(content):
    return pd.read_csv(io.BytesIO(content), engine="pyarrow")


@pytest.fixture
def gappy(sets):
    sets.loc[sets["year"] == 2012, ["SWO_kg", "BSH_n"]] = 0
    return sets[sets["year"] != 2014]


def test_jabba_has_a_row_for_every_year_of_the_catch_series(gappy):
    result = run(gappy, export={"name": "LL", "first_year": 2009, "last_year": 2017})
    handover, index = assessment.jabba(result), result.result.table.query("index > 0")
    for name, column in (("jabba_cpue.csv", "index"), ("jabba_se.csv", "se_log")):
        read = table(handover.files[name])
        assert (list(read), read["Year"].tolist()) == (["Year", "LL"], list(range(2009, 2018)))
        assert read.dropna().to_numpy().tolist() == index[["year", column]].to_numpy().tolist()
    assert "2012 had to be left out" in handover.notes[0]


def test_stock_synthesis_and_spict(gappy):
    result = run(gappy, species="BSH_n", family="poisson", export={"fleet": 3})
    index = result.result.table.query("index > 0")
    rows = np.loadtxt(io.BytesIO(assessment.stock_synthesis(result).files["stock_synthesis.txt"])).tolist()
    assert rows == [*([r.year, 7, 3, r[4], r.se_log] for r in index.itertuples()), [-9999, 0, 0, 0, 0]]
    handover = assessment.spict(result)
    expected = np.column_stack([index["year"] + 0.5, index["index"], index["se_log"] / index["se_log"].mean()])
    np.testing.assert_allclose(table(handover.files["spict.csv"])[["timeI", "obsI", "stdevfacI"]], expected)
    assert "biomass" in handover.notes[-1]
    assert not any("biomass" in note for note in assessment.spict(run(gappy)).notes)


def test_quarters_reach_every_format(sets):
    result = run(sets[(sets["year"] != 2013) | (sets["month"] > 3)], term("factor", "year_quarter"))
    index = result.result.table
    assert np.loadtxt(io.BytesIO(assessment.stock_synthesis(result).files["stock_synthesis.txt"]))[:4, 1].tolist() == [
        2.5,
        5.5,
        8.5,
        11.5,
    ]
    assert table(assessment.spict(result).files["spict.csv"])["timeI"][:2].tolist() == [2011.125, 2011.375]
    files, first = assessment.jabba(result).files, index[:4]
    assert table(files["jabba_cpue.csv"])["CPUE"].isna().tolist() == [False, False, True, False, False, False]
    assert table(files["jabba_cpue.csv"])["CPUE"][0] == pytest.approx(first["index"].mean())
    # With no other term, the quarters are independent.
    assert table(files["jabba_se.csv"])["CPUE"][0] == pytest.approx(
        np.hypot.reduce(first["index"] * first["se_log"]) / first["index"].sum()
    )


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.text, self.tags, self.links = [], set(), []
        self.feed(content.decode())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(scope="module")
def shared_bundle():
    """A confidential bundle whose vessels have telling names, and whose header and levels are awkward."""
    sets = read_simulated().drop(columns=["lat", "lon"])
    number = sets["vessel"].str[1:].astype(int) % 8
    sets = sets.assign(
        vessel=[f"Secret {i}" for i in number],
        radio=[f"Hush{i}" for i in number],
        flag=np.array(AWKWARD)[sets.index % 5],
    )
    sets[HEADER] = sets["flag"].sample(frac=1, random_state=0).to_numpy()
    sets.loc[sets["vessel"] == "Secret 3", "SWO_kg"] = 0
    sets.loc[0, "vessel"] = "SECRET-1"
    filters = [
        {"kind": "drop", "column": "vessel", "values": ["secret 0", "Secret 99"]},
        {"kind": "drop", "column": "radio", "values": ["Hush7"]},
    ]
    settings = recipe(
        YEAR, term("factor", HEADER), term("factor", "vessel"), family="gamma", filters=filters,
        reading={"vessel_names": {"SECRET-1": "Secret 1"}}, index={"at": {"vessel": "Secret 2", HEADER: AWKWARD[1]}},
    )  # fmt: skip
    logbook = Logbook(sets)
    return Run(logbook, settings), make_bundle(Run(logbook, settings, confidential=True)).files


pytestmark = pytest.mark.xdist_group("bundle")


def test_the_bundle_holds_the_same_index_and_no_name_or_record(shared_bundle):
    named, files = shared_bundle
    pd.testing.assert_frame_equal(table(files["index.csv"]), named.result.table, check_dtype=False, check_exact=True)
    codes = Preparation(named.logbook, named.data.given, confidential=True).codebook.codes("vessel")
    assert Recipe.from_toml(files["recipe.toml"]).index.at["vessel"] == codes["Secret 2"]
    book = openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))
    texts = {
        name: content.decode() for name, content in files.items() if not name.endswith(("png", "xlsx", "html", "docx"))
    }
    texts |= {
        "workbook": str([list(sheet.values) for sheet in book]),
        "report": " ".join(Page(files["report.html"]).text),
        "paper": docx.Document(io.BytesIO(files["paper.docx"])).element.xml,
    }
    assert [name for name, text in texts.items() if re.search(r"(?i)secret[ -]\d|hush\d", text)] == []
    assert max(len(table(content)) for name, content in files.items() if name.endswith(".csv")) < 100


def test_codes_do_not_come_in_the_order_of_the_names(shared_bundle):
    effects, coefficients = (
        table(shared_bundle[1][f"tables/{name}.csv"]) for name in ("effect_3_factor", "coefficients")
    )
    assert effects["vessel"].is_monotonic_increasing
    assert coefficients["level"][coefficients["term"] == "vessel"].is_monotonic_increasing


def test_awkward_names_stay_text_in_csv_and_workbook(shared_bundle):
    files = shared_bundle[1]
    rows = list(csv.reader(io.StringIO(files["tables/effect_2_factor.csv"].decode())))
    assert {row[0] for row in rows} == {"'" + HEADER, "'=1+1", *AWKWARD[1:]}
    book = openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))
    assert {cell.value for cell in book["effect_2_factor"]["A"]} == {HEADER, *AWKWARD}
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert sorted(book.sheetnames[1:]) == sorted(name[7:-4] for name in files if name.startswith("tables/"))
    np.testing.assert_allclose(
        [row[3] for row in list(book["index"].values)[1:]], shared_bundle[0].result.table["index"]
    )


def test_the_report_is_self_contained_and_says_what_was_run(shared_bundle):
    named, files = shared_bundle
    page = Page(files["report.html"])
    text = "".join(page.text)
    assert all(link.startswith("data:image/png;base64,") for link in page.links)
    assert Image.open(io.BytesIO(base64.b64decode(page.links[0].split(",")[1]))).width > 1000
    assert not page.tags & {"script", "link", "iframe"}
    for expected in (
        f"{HEADER} = <b>x</b>",
        "gamma model",
        "10% of the mean rate",
        "Table 1.",
        "Figure 1.",
        "Dominant vessel",
        "format = 1",
    ):
        assert expected in text
    assert named.data.logbook._sources[0].sha256 in text


def test_the_paper_has_the_reports_text_and_exhibits_in_real_styles(shared_bundle):
    files = shared_bundle[1]
    paper, report = docx.Document(io.BytesIO(files["paper.docx"])), Page(files["report.html"])

    def styled(name):
        return [paragraph.text for paragraph in paper.paragraphs if paragraph.style.name == name]

    assert styled("Heading 1") == [
        "Summary", "Keywords", "Introduction", "Material and methods", "Results", "Discussion", "References", "Tables",
        "Figures", "The index on one page",
    ]  # fmt: skip
    assert all(text in "".join(report.text) for text in [*styled("Title"), *styled("Caption"), *styled("Bibliography")])
    assert (len(paper.inline_shapes), len(styled("Caption"))) == (
        len(report.links),
        len(report.links) + len(paper.tables) - 1,
    )
    assert paper.element.xml.count(" SEQ ") + paper.element.xml.count(">SEQ ") == len(styled("Caption"))
    assert "SWO_kg" not in paper.element.xml
    assert not any(b"SWO_kg" in content for name, content in files.items() if name.endswith(".svg"))
    cited = set(re.findall(r"([A-Z]\w+)(?: and \w+| et al\.)? ((?:19|20)\d\d)[;)]", " ".join(styled("Normal")[3:8])))
    assert cited == {re.match(r"(\w+),.*? (\d{4})\.", text).groups() for text in styled("Bibliography")}
    for shape in paper.inline_shapes:
        image = paper.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed].image
        assert image.px_width / shape.width.inches >= 300


def test_every_figure_is_print_quality_png_and_svg(shared_bundle):
    files = shared_bundle[1]
    names = [name[:-4] for name in files if name.endswith(".png")]
    assert len(names) > 12
    for name in names:
        assert Image.open(io.BytesIO(files[f"{name}.png"])).info["dpi"][0] == pytest.approx(300, abs=0.1)
        assert ElementTree.fromstring(files[f"{name}.svg"]).tag.endswith("svg")


def test_no_confidential_map_shows_a_cell_of_under_three_vessels(sets):
    sets = sets[::4]
    terms = (YEAR, term("spatial", "lon", "lat", k=8), term("factor", "targeting"), VESSEL)
    settings = recipe(
        *terms, targeting={"method": "pca-clara", "species": ["SWO_kg", "YFT_kg"]}, index={"method": "area"}
    )
    result = Run(Logbook(sets), settings, confidential=True)
    figures = [exhibit for section in SECTIONS.values() for exhibit in section(result) if not exhibit.title]
    # So few sets leave nearly every cell with under three vessels in each single year.
    yearly = next(exhibit for exhibit in figures if exhibit.name == "map_catch_by_year")
    with pytest.raises(InputError, match="nearly all"):
        yearly.shown(result.gate)
    made = [exhibit.shown(result.gate) for exhibit in figures if exhibit is not yearly]
    maps = [figure for figure in made if isinstance(figure, Map)]
    assert len(maps) == 7
    for figure in maps:
        keys = ["lon", "lat"] + ["year"] * ("vessels" in figure.marks and "year" in figure.marks)
        vessels = sets.groupby(keys)["vessel"].nunique()
        assert vessels[pd.MultiIndex.from_frame(figure.marks[keys])].min() >= 3, figure.title
        assert "hidden" in figure.note


def test_a_protected_run_codes_the_vessels_that_have_weights_and_a_summary_names_none(sets):
    sets = sets[sets["vessel"].isin(sets["vessel"].value_counts().index[:5])]
    weights = {name: i + 1 for i, name in enumerate(sets["vessel"].unique())}
    terms = YEAR, term("factor", "vessel"), term("interaction", "year", "vessel")
    settings = recipe(*terms, index={"level_weights": {"vessel": weights}})
    named, coded = (Run(Logbook(sets), settings, confidential) for confidential in (False, True))
    np.testing.assert_allclose(coded.result.table["index"], named.result.table["index"], rtol=1e-5)
    texts = coded.recipe.to_toml() + str(Analysis(coded).summary) + str(Analysis(Run(Logbook(sets), recipe())).summary)
    assert not any(name in texts for name in weights)
