"""The two downloads that every analysis ends with."""

from cpue_core.export.tables import to_csv
from pages.shared import display
from pages.shared.workspace import Workspace


def main_downloads(space: Workspace) -> None:
    exact = space.exact_run(confidential=False)
    display.download(
        "Index CSV",
        "index.csv",
        lambda: to_csv(exact().result.table),
        type="primary",
        help="At full precision, exactly as `cpue run` writes it.",
    )
    display.download(
        "Recipe",
        "recipe.toml",
        lambda: exact().recipe.to_toml().encode(),
        help="Every setting. Upload it next year, or give it to `cpue run`.",
    )
