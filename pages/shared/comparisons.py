"""Several runs on one chart, with their AIC and BIC."""

from collections.abc import Mapping

from cpue_core.comparisons.variants import Snapshot, ranking, run_variants
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.figures.index import overlay_chart
from cpue_core.index.change import rescaled
from cpue_core.pipeline.run import Run
from cpue_core.recipe.document import Recipe
from pages.shared import display
from pages.shared.widgets import stepping


def show_snapshots(title: str, name: str, snapshots: Mapping[str, Snapshot]) -> None:
    indices = {label: snapshot.index for label, snapshot in snapshots.items()}
    display.figure(overlay_chart(title, indices), name, 380)
    note = (
        "AIC and BIC can be compared only within a group: runs with the same records, response and kind of likelihood."
    )
    display.table(
        "The models",
        f"{name}_models",
        whole_fleet(
            ranking(snapshots).dropna(axis=1, how="all"),
            f"The largest change is from the first run's scaled index. {note}",
        ),
    )
    display.csv_download(
        "These indices as CSV",
        f"{display.secrecy_mark()}{name}.csv",
        lambda: whole_fleet(rescaled(indices).reset_index()),
        type="tertiary",
    )


def compare_variants(run: Run, title: str, name: str, recipes: Mapping[str, Recipe]) -> None:
    with stepping(len(recipes)) as progress:
        snapshots, failures = run_variants(run, recipes, progress)
    display.warnings(f"{label}: {reason}" for label, reason in failures.items())
    show_snapshots(title, name, snapshots)
