"""The form."""

from pages.shared.workspace import Workspace


def lookup_panel(space: Workspace) -> None:
    raise NotImplementedError
