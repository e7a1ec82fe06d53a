"""The downloads that several pages offer: the index, the recipe and the meeting page."""

from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.export.meeting import page as meeting
from cpue_core.pipeline.protection import shared_recipe
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import MOST_SWITCHES
from cpue_core.studies.envelope import candidate_terms, switched_terms
from pages.shared import display
from pages.shared.widgets import job_result, multichoice
from pages.shared.workspace import Workspace


def main_downloads(space: Workspace) -> None:
    exact = space.exact_run_later()
    data = space.data()
    recipe = data.real_recipe.with_value(("index", "grid"), space.grid.name) if space.grid else data.real_recipe
    names = " It has real names in it, so do not share it." if shared_recipe(data.recipe, data.gate).redacted else ""
    display.csv_download(
        "Index CSV",
        "index.csv",
        lambda: whole_fleet(exact().result.table),
        type="primary",
        help="The file has full precision, and is the same as the one that `cpue run` writes.",
    )
    display.download(
        "Recipe",
        "CONFIDENTIAL_recipe.toml" if names else "recipe.toml",
        lambda: recipe.to_toml().encode(),
        help=f"The recipe has every setting. Upload it next year, or give it to `cpue run`.{names}",
    )


def switch_choice(space: Workspace, run: Run) -> int:
    """Let the user choose the terms to switch, and return the number of models that they make."""
    chosen = switched_terms(run)
    terms = {term.title: term for term in (*candidate_terms(run), *chosen)}
    multichoice(
        "Terms to switch on and off",
        dict.fromkeys(term.title for term in chosen),
        terms,
        lambda titles: space.set(("export", "switches"), [terms[title] for title in titles] or None),
        wrap=True,
        max_selections=MOST_SWITCHES,
        help="Each term doubles the number of models. The other terms of the model are always included.",
    )
    return 2 ** len(chosen)


def meeting_download(space: Workspace, count: int) -> None:
    page = job_result(
        space.jobs.meeting_page,
        lambda progress: meeting.meeting_page(space.exact_run(), progress),
        button="Prepare the meeting page",
        icon=":material/co_present:",
        help=f"The file has all {count:,} models and no records. Any other click on this page stops the work.",
    )
    if page:
        display.download("Meeting page", f"{display.secrecy_mark()}{meeting.FILE}", page, type="primary")
