"""Errors whose text is written for the scientist: the cause, then the remedy."""

from collections.abc import Mapping


class InputError(Exception):
    """The logbook or the recipe cannot give a sound result."""


class Question(InputError):
    """The files can be read in more than one way, and a recipe key settles which.

    `key` is the path of that key, and `answers` maps the wording of each choice to its value.
    """

    def __init__(self, question: str, key: tuple[str, ...], answers: Mapping[str, str]) -> None:
        self.question = question
        self.key = key
        self.answers = dict(answers)
        path = ".".join(part if part.isidentifier() else f'"{part}"' for part in key)
        choices = " or ".join(
            f'"{value}"' + ("" if label == value else f" ({label})") for label, value in self.answers.items()
        )
        super().__init__(f"{question} In the recipe, set {path} to {choices}.")


def unexpected(error: Exception) -> str:
    """Return what a user is told of a fault of ours, without the error's text, which may quote confidential data."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, filter the logbook, or simplify the model."
    return f"CPUE Workbench had an internal error ({type(error).__name__}). Your data and settings are unchanged."
