"""The two downloads that every analysis ends with."""

from cpue_core.export.tables import to_csv
from cpue_core.pipeline.protection import shared_recipe
from pages.shared import display
from pages.shared.workspace import Workspace


def main_downloads(space: Workspace) -> None:
    exact, data = space.exact_run(), space.data()
    recipe = data.own_recipe.with_value(("index", "grid"), space.grid.name) if space.grid else data.own_recipe
    names = " It has real names in it, so do not share it." if shared_recipe(data.recipe, data.gate).redacted else ""
    display.download(
        "Index CSV",
        "index.csv",
        lambda: to_csv(exact().result.table),
        type="primary",
        help="The file has full precision, and is the same as the one that `cpue run` writes.",
    )
    display.download(
        "Recipe",
        "CONFIDENTIAL_recipe.toml" if names else "recipe.toml",
        lambda: recipe.to_toml().encode(),
        help=f"The recipe has every setting. Upload it next year, or give it to `cpue run`.{names}",
    )
