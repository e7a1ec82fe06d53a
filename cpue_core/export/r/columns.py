"""A run's columns and values as R has them.

Users' text reaches a script only inside string literals, with everything unusual escaped.
Columns go by plain names made from their headers.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from cpue_core.export.tables import as_plain_text, confidential_csv
from cpue_core.logbook.dataset import RESERVED
from cpue_core.logbook.records import Records
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.text import label, words
from cpue_core.support.values import is_text
from cpue_core.version import __version__

MODEL_TABLE = "CONFIDENTIAL_model_table.csv"
GRID_TABLE = "CONFIDENTIAL_prediction_grid.csv"


def render(template: str, **values: Any) -> bytes:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, trim_blocks=True, keep_trailing_newline=True)
    return environment.get_template(template).render(version=__version__, table=MODEL_TABLE, **values).encode()


def r_table(columns: dict[str, Any]) -> bytes:
    # R would take a byte-order mark for part of the first name.
    return confidential_csv(pd.DataFrame(columns)).removeprefix(b"\xef\xbb\xbf")


def r_string(text: str) -> str:
    return '"' + re.sub(r"[^A-Za-z0-9 .,:/+*=<>_-]", lambda match: f"\\U{{{ord(match[0]):04x}}}", text) + '"'


def r_call(function: str, arguments: Iterable[str]) -> str:
    return f"{function}({', '.join(arguments)})"


def r_vector(values: Iterable[Any]) -> str:
    return r_call("c", (r_string(value) if isinstance(value, str) else repr(float(value)) for value in values))


def _plain_name(header: str, position: int) -> str:
    """Return a name for R. Its number keeps it apart from other headers, R's keywords and the script's columns."""
    if header in RESERVED or header in TIME_STEPS:
        return header
    return re.sub(r"^(?![a-z])|[^a-z0-9_]", "x", "_".join(words(header))[:30]) + f"_{position}"


class RColumns:
    """The model's columns under names that R accepts. A column that is both levels and a number has two."""

    def __init__(self, run: Run) -> None:
        model = run.recipe.model
        self.headers = list(dict.fromkeys([model.time_step, *TIME_STEPS[model.time_step].columns, *model.covariates]))
        self._factors = run.fitter.factors
        self._plain = {header: _plain_name(header, position) for position, header in enumerate(self.headers, 1)}
        numeric = {name for term in model.terms if term.traits.numeric for name in term.names}
        self._both = numeric & self._factors
        self.factor_names = [self.name(header) for header in self.headers if header in self._factors]

    def name(self, header: str, as_number: bool = False) -> str:
        return f"{self._plain[header]}_number" if as_number and header in self._both else self._plain[header]

    def in_term(self, term: Term, header: str) -> str:
        """Return a column's name in a formula. mgcv finds knots by it, so a cyclic margin has a name of its own."""
        name = self.name(header, term.traits.numeric and header != term.by)
        return f"I({name})" if term.traits.tensor and header in term.cycles else name

    def of(self, records: Records) -> dict[str, pd.Series]:
        """Return every column of the model that these records have."""
        return self._converted((header, records[header]) for header in self.headers if header in records)

    def literal(self, frame: pd.DataFrame, levels_only: bool = False) -> str:
        """Return the R code of a data frame."""
        columns = self._converted(frame.items())
        names = [name for name in columns if not (levels_only and name.endswith("_number"))]
        return r_call("data.frame", (f"{name} = {r_vector(columns[name])}" for name in names))

    def _converted(self, columns: Iterable[tuple[str, pd.Series]]) -> dict[str, pd.Series]:
        """Return columns as the model table and the script both have them: levels as text, numbers as numbers."""
        converted = {}
        for header, values in columns:
            if header in self._factors:
                levels = values.unique()
                texts = pd.Series([as_plain_text(label(level)) for level in levels], levels)
                converted[self.name(header)] = texts.reindex(values)
            if header not in self._factors or header in self._both:
                converted[self.name(header, True)] = pd.to_numeric(values.astype(object) if is_text(values) else values)
        return {name: values.reset_index(drop=True) for name, values in converted.items()}
