"""Controls that show and edit the recipe, and text that stays text."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any, TypeVar

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.support.capacity import AtCapacity
from cpue_core.support.errors import InputError, Question, unexpected
from cpue_core.support.progress import Progress
from cpue_core.update.earlier_run import EarlierRun
from pages.shared.state import Job
from pages.shared.workspace import NoLogbook, workspace

T = TypeVar("T")
# Where an invisible character must part what would become an emoji, a link, an address or an arrow.
_LINK_OR_SYMBOL = re.compile(r"(?<=:)(?=[\w/+-])|(?<=www)(?=\.)|(?=@)|(?<=[-<>~])(?=[->=])", re.IGNORECASE)


def plain(text: str) -> str:
    """Pass text through the gate, and escape it for Streamlit's Markdown, which would make links and emoji of it."""
    text = workspace().without_names(text)
    text = _LINK_OR_SYMBOL.sub("\u2060", " ".join(text.split()))
    return re.sub(r"[\\`*_\[\]<>#|~$&:]|^[-+=]|(?<=\d)[.)](?= )", r"\\\g<0>", text)


def tidy_number(value: Any) -> Any:
    """Return a whole number as an integer, so that the recipe has 600 and not 600.0. Any other value is unchanged."""
    return int(value) if isinstance(value, float | int) and value % 1 == 0 and abs(value) < 1e15 else value


def bound(
    widget: Callable[..., Any], label: str, value: Any, edit: Callable[[Any], None], /, key: str = "", **options: Any
) -> None:
    """Draw a widget that always shows `value`, and hands a change to `edit` before the page is drawn again.

    It needs a `key` only if another widget of its kind on the page could have the same label.
    """
    view = workspace().view
    key = f"{view.page} {widget.__name__} {key or label}"
    # A widget that comes into sight must be told its value. One already there must not, or a quick click is undone.
    if key not in view.drawn_before or key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
    view.drawn.append(key)
    widget(label, key=key, on_change=lambda: workspace().attempt(edit, st.session_state[key]), **options)


def number(label: str, value: float | None, edit: Callable[[Any], None], step: float = 1, **options: Any) -> None:
    """Draw a bound box for a number of the same type as `step`. Only one with a placeholder can be left empty."""
    if "placeholder" in options:
        options["value"] = None
    if isinstance(step, float):
        options.setdefault("format", "%g")
    bound(st.number_input, label, None if value is None else type(step)(value), edit, step=step, **options)


def choice(label: str, value: Any, titles: Mapping[Any, str], edit: Callable[[Any], None], **options: Any) -> None:
    """Draw a bound select box. The value in force is always offered, even if the logbook no longer has it."""
    titles = titles if value in titles else {**titles, value: str(value)}
    shown = {"" if option is None else option: title for option, title in titles.items()}  # None shows an empty box

    def choose(new: Any) -> None:
        # When an option's title changes, the browser sends the old title back as if it had been chosen.
        if new in shown:
            edit(None if new == "" and None in titles else new)

    options |= {"options": list(shown), "format_func": lambda option: shown.get(option, titles.get(None, ""))}
    bound(st.selectbox, label, "" if value is None else value, choose, **options)


def multichoice(
    label: str, chosen: Collection[str], offered: Iterable[str], edit: Callable[[list[str]], None], **options: Any
) -> None:
    """Draw a bound box for several values. Those in force are always offered."""
    bound(st.multiselect, label, list(chosen), edit, options=list(dict.fromkeys([*offered, *chosen])), **options)


def setting(widget: Callable[..., Any], label: str, key: tuple[str, str], **options: Any) -> None:
    bound(widget, label, _value_of(key), partial(workspace().set, key), **options)


def setting_number(label: str, key: tuple[str, str], **options: Any) -> None:
    number(label, _value_of(key), partial(workspace().set, key), **options)


def setting_choice(label: str, key: tuple[str, str], titles: Mapping[Any, str], **options: Any) -> None:
    choice(label, _value_of(key), titles, partial(workspace().set, key), **options)


def _value_of(key: tuple[str, str]) -> Any:
    section, name = key
    return getattr(getattr(workspace().recipe, section), name)


def view_choice(label: str, key: str, titles: Mapping[Any, str], buttons: bool = False, **options: Any) -> Any:
    """Return the user's choice of what to look at. It is not in the recipe, but it too survives a change of page."""
    if key in st.session_state and st.session_state[key] not in titles:
        del st.session_state[key]
    options |= {"key": key, "persist_state": "session"}
    if not buttons:
        return st.selectbox(label, list(titles), format_func=lambda option: titles[option], **options)
    options |= {"default": next(iter(titles)), "required": True}
    return st.segmented_control(label, list(titles), format_func=lambda option: plain(titles[option]), **options)


def action(label: str, edit: Callable[..., object], *args: Any, **options: Any) -> None:
    st.button(label, on_click=workspace().attempt, args=(edit, *args), **options)


def submit(label: str, edit: Callable[[], None], **options: Any) -> None:
    """Draw a form's button. Its fields have their values only as the script runs, so the page is then drawn again."""
    if st.form_submit_button(label, **options):
        workspace().attempt(edit)
        st.rerun()


def row(**options: Any) -> DeltaGenerator:
    """Return a container whose contents stand side by side, centred on one line."""
    return st.container(horizontal=True, vertical_alignment="center", **options)


def cells(across: int, **options: Any) -> Iterator[DeltaGenerator]:
    """Yield the cells of a grid from left to right, and start each row when it is needed."""
    while True:
        yield from st.columns(across, **options)


def tabs(key: str, sections: Mapping[str, Callable[..., None]], *args: Any) -> None:
    """Draw a row of tabs. Only the open tab's function is called, with `args`."""
    for tab, draw in zip(st.tabs(list(sections), key=key, on_change="rerun"), sections.values(), strict=True):
        if tab.open:
            with tab, guarded(key), st.spinner("Working…", show_time=True):
                draw(*args)


@contextmanager
def progress_bar(opening: str = "Working on") -> Iterator[Progress]:
    bar = st.empty()
    try:
        yield lambda share, doing: bar.progress(share, plain(f"{opening} {doing}"))
    finally:
        bar.empty()


@contextmanager
def stepping(total: int) -> Iterator[Callable[[str], None]]:
    """Show a progress bar that moves on each time that it is told what is being fitted."""
    done = count()
    with progress_bar("Fitting:") as progress:

        def advance(name: str) -> None:
            progress(min(1.0, next(done) / max(1, total)), name)

        yield advance


def job_result(
    job: Job[T], make: Callable[[Progress], T], button: str = "", previous: EarlierRun | None = None, **options: Any
) -> T | None:
    """Return the result of a long job, which is kept until the recipe, the grid or the `previous` run changes.

    With the label of a `button`, the job waits for a click, and until then the result is None.
    """
    settings = workspace().recipe, workspace().grid, previous and previous.model_dump_json()
    if job.settings == settings:
        return job.result
    if button:
        place = st.empty()
        if not place.button(button, **options):
            return None
        place.empty()
    with progress_bar() as progress:
        progress(0, "the model")
        job.result = make(progress)
        job.settings = settings
    return job.result


@contextmanager
def guarded(place: str) -> Iterator[None]:
    """Turn a fault into a message, and a question into buttons, leaving the rest of the page to work."""
    try:
        yield
    except NoLogbook:
        raise
    except Question as question:
        ask(question, place)
    except InputError as error:
        st.error(plain(str(error)), icon=":material/error:")
    except AtCapacity as error:
        st.warning(str(error), icon=":material/hourglass:")
        st.button("Try again", key=f"again {place}")
    except Exception as error:
        if os.environ.get("CPUE_DEBUG"):
            raise
        st.error(plain(f"{unexpected(error)} Undo the last change, or download the recipe and reload."))


def ask(question: Question, place: str) -> None:
    st.warning(plain(question.question), icon=":material/help:")
    with st.container(horizontal=True):
        for position, (wording, value) in enumerate(question.answers.items()):
            action(
                plain(wording), workspace().set, question.key, value, key=f"answer {place} {question.key} {position}"
            )
