"""An R script that refits the model in mgcv, and the table of records that it reads.

Users' text reaches the script only inside string literals, with everything unusual escaped.
Columns go by plain names made from their headers.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from cpue_core.export.tables import as_plain_text, to_csv
from cpue_core.gam.bases import Smooth
from cpue_core.index.part_fit import PartFit
from cpue_core.index.parts import record_weights, usual_effort
from cpue_core.index.strata import empty_fixed_strata
from cpue_core.index.uncertainty import cluster_codes
from cpue_core.logbook.dataset import RESERVED
from cpue_core.logbook.records import Records
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats
from cpue_core.support.text import label, words
from cpue_core.support.values import is_text
from cpue_core.version import __version__

MODEL_TABLE = "CONFIDENTIAL_model_table.csv"


def r_string(text: str) -> str:
    return '"' + re.sub(r"[^A-Za-z0-9 .,:/+*=<>_-]", lambda found: f"\\U{{{ord(found[0]):04x}}}", text) + '"'


def _vector(values: Iterable[object]) -> str:
    return "c(" + ", ".join(r_string(v) if isinstance(v, str) else repr(float(v)) for v in values) + ")"  # type: ignore[arg-type]


class _Columns:
    """The model's columns under names that R accepts. A column that is both levels and a number has two."""

    def __init__(self, run: Run) -> None:
        model = run.recipe.model
        self.records: Records = run.sample.catches.records
        times = ["year", "quarter"] if model.time_step == "year_quarter" else []
        self.headers = list(dict.fromkeys([model.time_step, *times, *model.covariates]))
        self.factors = run.fitter.factors
        self._plain = {name: self._plain_name(name, i) for i, name in enumerate(self.headers, 1)}
        numeric = {name for term in model.terms if term.traits.numeric for name in term.names}
        self._both = numeric & self.factors

    @staticmethod
    def _plain_name(name: str, position: int) -> str:
        # The number keeps it apart from other headers, from R's keywords and from the script's own columns.
        return (
            name
            if name in RESERVED
            else re.sub(r"^(?![a-z])|[^a-z0-9_]", "x", "_".join(words(name))[:30]) + f"_{position}"
        )

    def name(self, header: str, as_number: bool = False) -> str:
        return f"{self._plain[header]}_number" if as_number and header in self._both else self._plain[header]

    def in_term(self, term: Term, header: str) -> str:
        return self.name(header, term.traits.numeric and header != term.by)

    def forms(self, header: str, values: pd.Series) -> dict[str, pd.Series]:
        """A column as the model table and the script both have it: levels as text, numbers as numbers."""
        forms = {}
        if header in self.factors:
            forms[self.name(header)] = (
                pd.Series([as_plain_text(label(value)) for value in values.unique()], values.unique())
                .reindex(values)
                .reset_index(drop=True)
            )
        if header not in self.factors or header in self._both:
            forms[self.name(header, True)] = pd.to_numeric(
                values.astype(object) if is_text(values) else values
            ).reset_index(drop=True)
        return forms

    def literal(self, frame: pd.DataFrame, levels_only: bool = False) -> str:
        forms = {name: v for header, values in frame.items() for name, v in self.forms(header, values).items()}
        shown = {name: v for name, v in forms.items() if not (levels_only and name.endswith("_number"))}
        return "data.frame(" + ", ".join(f"{name} = {_vector(values)}" for name, values in shown.items()) + ")"


def model_table(run: Run) -> bytes:
    """A row for each fitted record. It is confidential."""
    catches, columns, places = run.fitter.catches, _Columns(run), run.result.rows.places
    table: dict[str, Any] = {"catch": catches.catch, "units": catches.units}
    table |= {
        name: v for header in columns.headers for name, v in columns.forms(header, catches.records[header]).items()
    }
    if (weights := record_weights(catches.records, run.recipe.model)) is not None:
        table["weight"] = weights
    if places is not None:
        inside = places.of_record >= 0
        table |= {
            "cell": np.where(inside, places.of_record + 1, np.nan),
            "cell_weight": np.where(inside, places.weights[places.of_record], np.nan),
        }
    if run.recipe.model.presence_link == "cloglog":
        table["exposure"] = catches.records.numbers("effort") / usual_effort(catches.records)
    if run.recipe.index.errors == "robust":
        table["cluster"] = cluster_codes(run.recipe.index, catches.records) + 1
    # R would take a byte-order mark for part of the first name.
    return to_csv(pd.DataFrame(table)).removeprefix(b"\xef\xbb\xbf")


def _part(run: Run, columns: _Columns, fitted: PartFit) -> dict[str, str]:
    model, part = run.recipe.model, run.fitter.parts[fitted.name]
    response = "catch" if part.on_catch else "I(rate + constant)" if part.constant else "rate"
    if part.logged:
        response = f"log({response})"
    if fitted.is_presence:
        response = "I(rate > 0)"
    terms = fitted.mgcv_terms(columns.in_term)
    if part.on_catch:
        terms.append("offset(log(units))")
    zeroed = [term for term in fitted.terms if fitted.has_effect(term) and not term.is_predicted]
    family = f"tw(theta = {model.power})" if model.power else run.fitter.family.r_family
    if fitted.is_presence:
        family = f'binomial("{model.presence_link or "logit"}")'
    if fitted.is_presence and part.offset is not None:
        terms.append("offset(log(exposure))")
    crossed = [term for term in fitted.random_sd() if term.crosses_time]
    limits = []
    for extreme in fitted.extremes:
        cells = {
            name: part.records.levels(name)[codes[extreme.columns]]
            for name, codes in zip(extreme.basis.factors, extreme.basis.level_codes(), strict=True)
        }
        limits.append(
            f"list(limit = {extreme.limit:g}, cells = {columns.literal(pd.DataFrame(cells), levels_only=True)})"
        )
    return {
        "name": fitted.name,
        "response": response,
        "formula": f"{response} ~ {' + '.join(terms) or '1'}",
        "family": family,
        "use": "d$catch > 0" if fitted.name == "positive" else "rep(TRUE, nrow(d))",
        "limits": f"list({', '.join(limits)})",
        "weighted": "FALSE" if part.weights is None else "TRUE",
        "reweighted": "TRUE" if part.reweighted else "FALSE",
        "crossed": _vector(":".join(map(columns.name, term.names)) for term in crossed),
        "zeroed": _vector(":".join(map(columns.name, term.names)) for term in zeroed),
    }


def _axis(columns: _Columns, axis: pd.DataFrame, weights: Floats) -> str:
    axis = axis.sort_values(list(axis))
    return f"{columns.literal(axis)}, {_vector(weights[axis.index])}"


def differences(run: Run) -> list[str]:
    """What the script cannot reproduce."""
    found = []
    if run.fitter.has_prior:
        found.append("The presence model has a weak prior, which mgcv does not apply. Its index will differ.")
    if empty_fixed_strata(run.fitter):
        found.append("Empty strata were filled, which mgcv does not do. Time steps that have them will differ.")
    return found


def r_script(run: Run) -> bytes:
    columns, reference, settings = _Columns(run), run.result.rows, run.recipe.index
    parts = [_part(run, columns, fitted) for fitted in run.fits]
    terms = {term: basis for fitted in run.fits for term, basis in zip(fitted.terms, fitted.fit.bases[1:], strict=True)}
    knots = [
        f"{columns.name(term.names[0], True)} = seq({term.cycle[0]}, {term.cycle[1]}, length.out = {basis.k})"
        for term, basis in terms.items()
        if term.cycle and isinstance(basis, Smooth)
    ]
    factors = [columns.name(name) for name in columns.headers if name in columns.factors]
    placed = (
        None
        if reference.places is None
        else {n for h in reference.places.covariates for n in (columns.name(h), columns.name(h, True))}
    )
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    template = jinja2.Environment(loader=loader, trim_blocks=True, keep_trailing_newline=True).get_template(
        "refit.R.jinja"
    )
    return template.render(
        version=__version__,
        table=MODEL_TABLE,
        headers="c("
        + ", ".join(
            [
                f"catch = {r_string(run.recipe.model.species)}",
                *(f"{columns.name(h)} = {r_string(h)}" for h in columns.headers),
            ]
        )
        + ")",
        classes="c(" + ", ".join(['catch = "numeric"', *(f'{name} = "character"' for name in factors)]) + ")",
        factors=_vector(factors),
        constant=run.fitter.parts[run.fits[-1].name].constant,
        parts=parts,
        response=parts[-1]["response"],
        knots=f"list({', '.join(knots)})" if knots else "NULL",
        filled=_vector(
            dict.fromkeys(
                columns.name(n) for term in terms if term.traits.random and term.is_predicted for n in term.names
            )
        ),
        weighted=run.recipe.model.weights,
        reweighted=any(part.reweighted for part in run.fitter.parts.values()),
        robust=settings.errors == "robust",
        floored=any(not term.is_predicted for term in terms),
        presence_offsets=_vector(reference.presence_offsets),
        differences=differences(run),
        slow=any(fitted.fit.layout.size > 1_000 for fitted in run.fits),
        zero_inflated="zero_inflation" in run.fits[-1].shape,
        placed=None if placed is None else _vector(sorted(placed)),
        axes=[_axis(columns, axis, weights) for axis, weights in zip(reference.axes, reference.weights, strict=True)],
        times=columns.literal(reference.times),
        marginal=settings.method == "lsmeans",
        cellwise=run.result.cellwise,
    ).encode()


def refit_files(run: Run) -> dict[str, bytes]:
    return {"refit.R": r_script(run), MODEL_TABLE: model_table(run)}
