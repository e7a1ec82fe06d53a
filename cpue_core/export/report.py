"""One self-contained HTML file, laid out as a working-party paper."""

import base64
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from cpue_core.analysis import Analysis
from cpue_core.diagnostics.checks import STATUS, run_checks
from cpue_core.export import methods_text
from cpue_core.export.disclosure import disclosure
from cpue_core.figures.wording import INDEX_COLUMNS, index_unit, is_number_column, number, readable
from cpue_core.index.standardize import time_of
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.run import Run
from cpue_core.reading.species import species_title
from cpue_core.support.text import count_of, listing
from cpue_core.version import __version__


@dataclass(frozen=True)
class Item:
    """A table, or a figure as PNG."""

    section: str
    title: str
    content: pd.DataFrame | bytes
    note: str = ""


def report(run: Run, items: Sequence[Item], omissions: Sequence[str] = ()) -> bytes:
    summary, table = Analysis(run).summary, run.result.table
    sections: dict[str, list[dict[str, Any]]] = {}
    for item in items:
        sections.setdefault(item.section, []).append({"title": item.title, "note": item.note, **_content(item.content)})
    packages = [f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn")]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8"))
    return template.render(
        title=(
            f"Standardized CPUE of {species_title(run.recipe.model.species)}, "
            f"{table['year'].min()}–{table['year'].max()}"
        ),
        simulated=any("simulated" in source["name"].lower() for source in summary["inputs"]),
        confidentiality=" ".join(disclosure(run)),
        summary=_summary(run),
        data_text=methods_text.data_text(run),
        model_text=methods_text.model_text(run),
        formulas=methods_text.formulas(run),
        index_text=methods_text.index_text(run),
        warnings=[*summary["warnings"], *omissions],
        sections=sections,
        recipe=Analysis(run).recipe.to_toml(),
        inputs=summary["inputs"],
        versions=listing([f"CPUE Workbench {__version__}", f"Python {platform.python_version()}", *packages]),
    ).encode()


def _content(content: pd.DataFrame | bytes) -> dict[str, Any]:
    if isinstance(content, bytes):
        return {"image": base64.b64encode(content).decode()}
    if "scaled_se_log" in content:
        content = content[[name for name in INDEX_COLUMNS if name in content]]
    unprinted = ["step", "papers_test", "papers_statistic"] if "papers_test" in content else []
    text = readable(content.drop(columns=unprinted, errors="ignore"))
    return {
        "headings": list(text),
        "rows": text.to_numpy().tolist(),
        "numeric": [is_number_column(c) for _, c in text.items()],
    }


def _summary(run: Run) -> str:
    table, checks = run.result.table, run_checks(run)
    when = [level_label(run.recipe.model.time_step, float(time)) for time in time_of(table)]
    high, low, value = table["index"].argmax(), table["index"].argmin(), table["index"]
    fired = checks["check"][checks["status"] == STATUS[True]].str.lower()
    return (
        f"CPUE from {count_of(int(table['n'].sum()))} was standardized with the {run.fitter.family.title} family. The "
        f"index was highest in {when[high]} ({number(value[high])} {index_unit(run.data)}) and lowest in {when[low]} "
        f"({number(value[low])}). In {when[-1]} it was {table['scaled'].iloc[-1]:.2f} times its mean. "
        f"{run.result.statement}"
        + (f" These checks call for a closer look: {listing(fired, 8)}." if len(fired) else "")
    )
