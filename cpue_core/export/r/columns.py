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

from cpue_core.export.tables import as_plain_text, to_csv
from cpue_core.logbook.dataset import RESERVED
from cpue_core.logbook.records import Records
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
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
    return to_csv(pd.DataFrame(columns)).removeprefix(b"\xef\xbb\xbf")


def r_string(text: str) -> str:
    return '"' + re.sub(r"[^A-Za-z0-9 .,:/+*=<>_-]", lambda found: f"\\U{{{ord(found[0]):04x}}}", text) + '"'


def r_vector(values: Iterable[object]) -> str:
    return "c(" + ", ".join(r_string(v) if isinstance(v, str) else repr(float(v)) for v in values) + ")"  # type: ignore[arg-type]


class RColumns:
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
        """The column in a formula. mgcv finds knots by this name, so a cyclic margin's differs from the column's."""
        name = self.name(header, term.traits.numeric and header != term.by)
        return f"I({name})" if term.traits.tensor and header in term.cycles else name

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
        return "data.frame(" + ", ".join(f"{name} = {r_vector(values)}" for name, values in shown.items()) + ")"

    def of(self, records: Records) -> dict[str, pd.Series]:
        """Every column of the model that these records have."""
        return {name: v for h in self.headers if h in records for name, v in self.forms(h, records[h]).items()}

    @property
    def factor_names(self) -> list[str]:
        return [self.name(header) for header in self.headers if header in self.factors]
