"""Adding a column from a gridded layer or from polygons."""

from collections.abc import Callable

from pages.shared.workspace import Workspace

# Each kind of column with its title in the menu, and the function that draws its whole form.
FORMS: dict[str, tuple[str, Callable[[Workspace], None]]] = {}
