"""The form."""

from pages.shared.workspace import Workspace


def roll_up_panel(space: Workspace) -> None:
    raise NotImplementedError
