"""One self-contained HTML file, laid out as a working-party paper."""

import base64
import platform
from importlib.metadata import version
from pathlib import Path

import jinja2

from cpue_core.analysis import Analysis
from cpue_core.export.paper.manuscript import Manuscript
from cpue_core.figures.wording import is_number_column
from cpue_core.pipeline.run import Run
from cpue_core.support.text import listing
from cpue_core.version import __version__


def html_template(path: Path) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(path.read_text(encoding="utf-8"))


def report(run: Run, paper: Manuscript) -> bytes:
    packages = [f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn")]
    analysis = Analysis(run)
    page = html_template(Path(__file__).with_name("report.html.jinja")).render(
        paper=paper,
        embedded=lambda images: base64.b64encode(images["preview"]).decode(),
        is_number_column=is_number_column,
        recipe=analysis.recipe.to_toml(),
        inputs=analysis.summary["inputs"],
        versions=listing([f"CPUE Workbench {__version__}", f"Python {platform.python_version()}", *packages]),
    )
    return page.encode()
