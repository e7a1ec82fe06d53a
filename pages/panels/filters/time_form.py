"""The form."""

from pages.shared.workspace import Workspace


def fishing_year_panel(space: Workspace) -> None:
    raise NotImplementedError
