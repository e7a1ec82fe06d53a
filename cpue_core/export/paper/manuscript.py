"""The text, tables and figures of a working paper. The HTML report and the Word paper are two layouts of it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from cpue_core.analysis import all_warnings
from cpue_core.descriptions.species_names import UNNAMED, SpeciesNames
from cpue_core.export.disclosure import disclosure
from cpue_core.export.paper import methods_text
from cpue_core.export.paper.references import cited_in
from cpue_core.export.paper.results_text import FACTS, RESULTS, SUMMARY
from cpue_core.figures.render.workers import Images
from cpue_core.figures.wording import INDEX_COLUMNS, readable, with_titles
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import sources
from cpue_core.support.text import count_of

SIMULATED = "These data are simulated. They describe no real fishery."
_UNPRINTED = ["step", "edf", "deviance", "papers_test", "papers_statistic", "papers_p_value"]


@dataclass(frozen=True)
class Item:
    """A table, or a figure's images. In a manuscript it has its number, and a table's cells are text."""

    section: str
    title: str
    content: pd.DataFrame | Images
    note: str = ""
    number: int = 0

    @property
    def kind(self) -> str:
        return "Table" if isinstance(self.content, pd.DataFrame) else "Figure"

    @property
    def caption(self) -> str:
        return f"{self.title}. {self.note}".strip()


@dataclass(frozen=True)
class Manuscript:
    """`methods` and `results` have a paragraph for each heading. `italics` are the scientific names in the text."""

    title: str
    authors: str
    affiliation: str
    document: str
    notices: list[str]
    summary: str
    keywords: list[str]
    methods: dict[str, str]
    formulas: list[str]
    results: dict[str, str]
    items: list[Item]
    cautions: list[str]
    references: list[str]
    facts: dict[str, str]
    italics: list[str]


def is_simulated(run: Run) -> bool:
    return any("simulated" in source.name.lower() for source in sources(run.logbook))


def usual_title(run: Run) -> str:
    years = run.result.table["year"]
    species = SpeciesNames.of(run.data).full(run.recipe.model.species)
    return f"Standardized CPUE of {species}, {years.min()}–{years.max()}"


def naming_warning(run: Run) -> str:
    names = SpeciesNames.of(run.data)
    species = run.recipe.model.species
    if names.scientific(species):
        return ""
    lacking = "name" if names.common(species) == UNNAMED else "scientific name"
    return (
        f"The {lacking} of the species is not known. Enter it under Species on the Export page, or in "
        "export.species_names."
    )


def manuscript(run: Run, items: Sequence[Item], more: Mapping[str, str], cautions: Sequence[str]) -> Manuscript:
    """Return the paper of a run. `more` has the results of any sections that are not about the run alone."""
    names = SpeciesNames.of(run.data)
    settings = run.recipe.export
    species = run.recipe.model.species
    scientific = names.scientific(species)

    def paragraph(*writers: Callable[[Run], str]) -> str:
        return names(run.gate.text(" ".join(filter(None, (write(run) for write in writers)))))

    methods = {heading: paragraph(write) for heading, write in methods_text.METHODS.items()}
    sections = dict.fromkeys(item.section for item in items)
    opening = (
        f"The CPUE of {names.full(species)} in {count_of(len(run.sample.catches.catch))} was standardized with "
        f"{methods_text.model_class(run)} of the {run.fitter.family.in_sentence} family."
    )
    keywords = [names.common(species), scientific, "CPUE standardization", "abundance index"]
    return Manuscript(
        title=settings.title or usual_title(run),
        authors=settings.authors or "",
        affiliation=settings.affiliation or "",
        document=settings.document or "",
        notices=[*([SIMULATED] if is_simulated(run) else []), " ".join(disclosure(run))],
        summary=f"{opening} {paragraph(*SUMMARY)}",
        keywords=[word for word in keywords if word and word != UNNAMED],
        methods=methods,
        formulas=list(map(names, methods_text.formulas(run))),
        results={name: names(more[name]) if name in more else paragraph(*RESULTS[name]) for name in sections},
        items=_numbered(run, items, names),
        cautions=list(map(names, dict.fromkeys(filter(None, [*all_warnings(run), *cautions, naming_warning(run)])))),
        references=cited_in(" ".join(methods.values())),
        facts={"Species": names.full(species)} | {name: paragraph(*writers) for name, writers in FACTS.items()},
        italics=[scientific.removesuffix(" spp.")] if " " in scientific else [],
    )


def _numbered(run: Run, items: Sequence[Item], names: SpeciesNames) -> list[Item]:
    counts: Counter[str] = Counter()
    numbered = []
    for item in items:
        counts[item.kind] += 1
        content = item.content
        if isinstance(content, pd.DataFrame):
            content = _as_text(with_titles(content, run.recipe.model.terms), names)
        numbered.append(Item(item.section, names(item.title), content, names(item.note), counts[item.kind]))
    return numbered


def _as_text(table: pd.DataFrame, names: SpeciesNames) -> pd.DataFrame:
    if "scaled_se_log" in table:
        table = table[[name for name in INDEX_COLUMNS if name in table]]
    text = readable(table.drop(columns=_UNPRINTED, errors="ignore") if "papers_test" in table else table)
    text = text.loc[:, (text != "").any()]
    return text.map(names).rename(columns=names)
