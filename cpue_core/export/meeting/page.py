"""The meeting page: one offline HTML file whose switches flip among models that were fitted beforehand."""

import base64
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue_core.advice.warnings.cautions import cautions
from cpue_core.analysis import all_warnings
from cpue_core.comparisons.variants import TREND, snapshot
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.descriptions.units import index_unit
from cpue_core.export.disclosure import confidentiality_notice
from cpue_core.export.paper.manuscript import SIMULATED, is_simulated, usual_title
from cpue_core.export.paper.report import html_template
from cpue_core.export.tables import to_csv
from cpue_core.figures.wording import is_number_column, readable, with_titles
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import MOST_SWITCHES
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.studies.envelope import CAUTION, Envelope, candidate_terms, envelope
from cpue_core.studies.term_tests import NOTE, deviance_table, is_dependent
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import listing
from cpue_core.version import __version__

FILE = "meeting.html"
LARGEST = 10_000_000  # bytes
_FIGURES = (None, 8, 6, 4)  # significant figures, tried in turn until the page is small enough
_DEVIANCE = [
    "part", "term", "df", "residual_deviance", "share_of_null", "cumulative_share_of_null", "aic", "p_value",
]  # fmt: skip


@dataclass(frozen=True)
class _Details:
    """What the page says of one model, besides its index. `basis` is shared by models whose AIC can be compared."""

    statement: str
    aic: float
    basis: str
    deviance: pd.DataFrame
    deviance_note: str
    warnings: list[str]


def _details(run: Run) -> _Details:
    table = with_titles(deviance_table(run, random_too=False)[_DEVIANCE], run.recipe.model.terms)
    summary = snapshot(run)
    notes = [f"The {name.replace('_', ' ')} is held at {value:.3g}." for name, value in run.fits[-1].shape.items()]
    notes += [f"{NOTE} Random effects and fields are not tested here."] if is_dependent(run) else []
    return _Details(
        statement=f"{run.result.statement} {run.result.error_statement}",
        aic=summary.aic,
        basis=summary.basis,
        deviance=run.gate.release(whole_fleet(table)).rows,
        deviance_note=" ".join(notes),
        warnings=list(map(run.gate.text, cautions(run))),
    )


def meeting_page(run: Run, progress: Progress = unwatched) -> bytes:
    every_model = envelope(run, _details, progress)
    for figures in _FIGURES:
        if len(page := _page(run, every_model, figures)) < LARGEST:
            return page
    raise InputError("The meeting page would be over 10 MB. Choose fewer switches, or a yearly index.")


def _page(run: Run, every_model: Envelope[_Details], figures: int | None) -> bytes:
    names = SpeciesNames.of(run.data)
    settings = run.recipe.export
    script = Path(__file__).with_name("meeting.js").read_text(encoding="utf-8")
    left = [
        term.title for term in candidate_terms(run) if term not in every_model.terms and term not in every_model.fixed
    ]
    filters = "; ".join(rule.describe() for rule in run.recipe.filters)
    notes = [
        f"The family is {run.recipe.model.traits.in_sentence}.",
        f"Every model has {listing((term.title for term in every_model.fixed), 20)}.",
        *([f"The filters are: {filters}."] if filters else []),
    ]
    if left and settings.switches is None:
        notes.append(f"There is room for {MOST_SWITCHES} switches, so no model has {listing(left)}.")
    return (
        html_template(Path(__file__).with_name("meeting.html.jinja"))
        .render(
            title=settings.title or usual_title(run),
            byline=" · ".join(filter(None, [settings.authors, settings.document])),
            simulated=SIMULATED if is_simulated(run) else "",
            confidentiality=confidentiality_notice(run.data),
            is_protected=run.gate.rule is not None,
            switches=[names(term.title) for term in every_model.terms],
            fixed=names(run.gate.text(" ".join(notes))),
            unit=names(index_unit(run.data)),
            verdict=every_model.verdict(),
            caution=CAUTION,
            trend_note=TREND,
            figures=figures,
            version=__version__,
            data=_data(run, every_model, figures),
            script=script,
            script_checksum=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
        .encode()
    )


def _data(run: Run, every_model: Envelope[_Details], figures: int | None) -> dict[str, Any]:
    """Return what the page's script reads. A text that several models share stands once, in `texts`."""
    names = SpeciesNames.of(run.data)
    trends = every_model.trends()
    presented = every_model.fitted[every_model.presented].details
    texts: dict[str, int] = {}

    def text_id(text: str) -> int:
        return texts.setdefault(text, len(texts))

    models: list[dict[str, Any]] = []
    for number, one in enumerate(every_model.models):
        if isinstance(one, str):
            models.append({"fault": text_id(names(one))})
            continue
        details = one.details
        deviance = readable(details.deviance).map(names)
        warnings = all_warnings(run) if number == every_model.presented else details.warnings
        models.append({
            "columns": [text_id(column) for column in _columns(run, one.table, figures)],
            "factor": one.factor,
            "trend": _finite(trends[number]),
            "aicChange": _finite(details.aic - presented.aic) if details.basis == presented.basis else None,
            "statement": text_id(names(details.statement)),
            "deviance": [[text_id(cell) for cell in row] for row in [list(deviance), *deviance.to_numpy().tolist()]],
            "numeric": deviance.apply(is_number_column).tolist(),
            "devianceNote": text_id(details.deviance_note),
            "warnings": [text_id(names(warning)) for warning in warnings],
        })  # fmt: skip
    step = TIME_STEPS[run.recipe.model.time_step]
    time_step = {"part": step.part, "labels": step.labels}
    return {"presented": every_model.presented, "models": models, "texts": list(texts), "timeStep": time_step}


def _columns(run: Run, table: pd.DataFrame, figures: int | None) -> list[str]:
    """Return each column of index.csv as one text: its heading and its cells, joined by commas."""
    if figures:
        fractions = table.select_dtypes(float)
        table = table.assign(**fractions.map(lambda value: float(f"{value:.{figures}g}")))
    rows = [line.split(",") for line in to_csv(whole_fleet(table), run.gate).decode().splitlines()]
    return [",".join(column) for column in zip(*rows, strict=True)]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
