"""Controls that show and edit the recipe, and text that stays text."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any, TypeVar

import streamlit as st

from cpue_core.support.capacity import AtCapacity
from cpue_core.support.errors import InputError, Question, unexpected
from cpue_core.support.progress import Progress
from pages.shared.workspace import NoLogbook, workspace

T = TypeVar("T")


def plain(text: str) -> str:
    """Pass text through the gate, and escape it for Streamlit's Markdown, which would make links and emoji of it."""
    text = workspace().gate.text(text)
    text = re.sub(
        r"(?<=:)(?=[\w/+-])|(?<=www)(?=\.)|(?=@)|(?<=[-<>~])(?=[->=])",
        "\u2060",
        " ".join(text.split()),
        flags=re.IGNORECASE,
    )
    return re.sub(r"[\\`*_\[\]<>#|~$&:]|^[-+=]|(?<=\d)[.)](?= )", r"\\\g<0>", text)


def tidy_number(value: float | None) -> float | None:
    """600, not 600.0, in the recipe."""
    return int(value) if value is not None and value % 1 == 0 and abs(value) < 1e15 else value


def bound(
    widget: Callable[..., Any], label: str, key: str, value: Any, edit: Callable[[Any], None], /, **options: Any
) -> Any:
    """A widget that always shows `value`, and hands a change to `edit` before the page is drawn again."""
    space = workspace()
    key = f"{space.page} {key}"
    # A widget that comes into sight must be told its value. One already there must not, or a quick click is undone.
    if key not in space.drawn_before or key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
    space.drawn.append(key)
    return widget(label, key=key, on_change=lambda: workspace().attempt(edit, st.session_state[key]), **options)


def setting(widget: Callable[..., Any], label: str, key: Sequence[str], **options: Any) -> Any:
    """A widget for one key of the recipe."""
    space = workspace()
    value = getattr(getattr(space.recipe, key[0]), key[1])
    if widget is st.number_input:
        options.setdefault("value", None)
        value = value if value is None else type(options["step"])(value)
    return bound(widget, label, ".".join(key), value, lambda new: space.set(key, new), **options)


def choice(
    label: str, key: str, value: Any, titles: Mapping[Any, str], edit: Callable[[Any], None], **options: Any
) -> None:
    """A bound select box. The value in force is always offered, even if the logbook no longer has it."""
    titles = titles if value in titles else {**titles, value: str(value)}
    values = ["" if option is None else option for option in titles]  # None would show as an empty box

    def choose(new: Any) -> None:
        # When an option's title changes, the browser sends the old title back as if it had been chosen.
        if new in values:
            edit(None if new == "" and None in titles else new)

    bound(
        st.selectbox,
        label,
        key,
        "" if value is None else value,
        choose,
        options=values,
        format_func=lambda option: titles.get(option, titles.get(None, "")),
        **options,
    )


def setting_choice(label: str, key: Sequence[str], titles: Mapping[Any, str], **options: Any) -> None:
    space = workspace()
    choice(
        label,
        ".".join(key),
        getattr(getattr(space.recipe, key[0]), key[1]),
        titles,
        lambda new: space.set(key, new),
        **options,
    )


def view_choice(label: str, key: str, titles: Mapping[Any, str], buttons: bool = False, **options: Any) -> Any:
    """A choice of what to look at. It is no part of the recipe, but it too survives a change of page."""
    if key in st.session_state and st.session_state[key] not in titles:
        del st.session_state[key]
    options |= {"key": key, "persist_state": "session"}
    if buttons:
        return st.segmented_control(
            label,
            list(titles),
            default=next(iter(titles)),
            required=True,
            format_func=lambda o: plain(titles[o]),
            **options,
        )
    return st.selectbox(label, list(titles), format_func=lambda option: titles[option], **options)


def action(label: str, edit: Callable[..., object], *args: Any, **options: Any) -> None:
    st.button(label, on_click=workspace().attempt, args=(edit, *args), **options)


def submit(label: str, edit: Callable[[], None], **options: Any) -> None:
    """A form's button. Its fields have their values only as the script runs, so the page is then drawn again."""
    if st.form_submit_button(label, **options):
        workspace().attempt(edit)
        st.rerun()


def tabs(key: str, sections: Mapping[str, Callable[[], None]]) -> None:
    """Only the open tab is worked out."""
    for tab, draw in zip(st.tabs(list(sections), key=key, on_change="rerun"), sections.values(), strict=True):
        if tab.open:
            with tab, guarded(key), st.spinner("Working…", show_time=True):
                draw()


@contextmanager
def stepping(names: Iterable[object]) -> Iterator[Callable[[str], None]]:
    """A progress bar that moves on each time that it is told what is being fitted."""
    bar, total, done = st.empty(), max(1, len(list(names))), count()

    def advance(name: str) -> None:
        bar.progress(min(1.0, next(done) / total), plain(f"Fitting: {name}"))

    try:
        yield advance
    finally:
        bar.empty()


@contextmanager
def progress_bar() -> Iterator[Progress]:
    bar = st.empty()
    try:
        yield lambda share, doing: bar.progress(share, plain(f"Working on {doing}"))
    finally:
        bar.empty()


def on_request(label: str, name: str, settings: object, make: Callable[[Progress], T], **options: Any) -> T | None:
    """The result of a long job, which a button starts. It is kept until its `settings` change."""
    if not _is_kept(name, settings):
        button = st.empty()
        if not button.button(label, key=f"start {name}", **options):
            return None
        button.empty()
    return kept_job(name, settings, make)


def kept_job(name: str, settings: object, make: Callable[[Progress], T]) -> T:
    """The result of a long job, which is done again only when its `settings` change."""
    kept = workspace().kept
    if not _is_kept(name, settings):
        with progress_bar() as progress:
            progress(0, "the model")
            kept[name] = settings, make(progress)
    return kept[name][1]


def _is_kept(name: str, settings: object) -> bool:
    kept = workspace().kept
    return name in kept and kept[name][0] == settings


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
