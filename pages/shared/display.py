"""Tables and figures on a page, each through the gate and with its download."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.confidentiality.keys import KeyedTable
from cpue_core.export.exhibits import Exhibit
from cpue_core.export.tables import to_csv
from cpue_core.figures.chart import Chart, Figure, Map
from cpue_core.figures.gated import gated
from cpue_core.figures.render.deck import frame_of, legend_html, to_deck
from cpue_core.figures.render.fonts import font_warning
from cpue_core.figures.render.paper import to_images
from cpue_core.figures.render.screen import to_plotly
from cpue_core.figures.series import with_years_named
from cpue_core.figures.wording import is_number_column, readable, with_titles
from pages.shared.widgets import plain, row
from pages.shared.workspace import workspace

MOST_ROWS = 1_000
_TYPES = {
    "csv": "text/csv",
    "png": "image/png",
    "svg": "image/svg+xml",
    "html": "text/html",
    "zip": "application/zip",
    "json": "application/json",
}


def download(label: str, name: str, content: bytes | Callable[[], bytes], **options: Any) -> None:
    mime = _TYPES.get(name.rpartition(".")[2], "application/octet-stream")
    options = {"key": f"download {name}", "icon": ":material/download:"} | options
    st.download_button(label, content, name, mime, on_click="ignore", **options)


def secrecy_mark() -> str:
    """Return the start of the name of a file that is meant for others."""
    return "" if workspace().protected else "CONFIDENTIAL_"


def csv_download(label: str, name: str, make: Callable[[], KeyedTable], **options: Any) -> None:
    """Offer a table as CSV. It is made, and passes the gate, when the button is pressed."""
    gate = workspace().find_gate()
    download(label, name, lambda: to_csv(make(), gate), **options)


def table(
    title: str, name: str, content: KeyedTable, columns: Sequence[str] = (), wrap: bool = False, stress: str = ""
) -> None:
    """Show what the gate releases of a table. If only some `columns` are shown, the download still has them all.

    Cells equal to `stress` stand out.
    """
    released = workspace().find_gate().release(content)
    frame, note = released.rows, released.note
    with _heading(title):
        csv_download("CSV", f"{secrecy_mark()}{name}.csv", lambda: released, type="tertiary", key=f"table {name}")
    shown = frame[[c for c in columns or frame.columns if c in frame]].head(MOST_ROWS)
    text = readable(with_titles(shown, workspace().recipe.model.terms))
    if wrap:
        marked = text.map(lambda cell: f":orange-badge[{plain(cell)}]" if stress and cell == stress else plain(cell))
        st.table(marked.rename(columns=plain), hide_index=True, border="horizontal")
    else:
        right = {
            heading: st.column_config.TextColumn(alignment="right")
            for heading, cells in text.items()
            if is_number_column(cells)
        }
        st.dataframe(text, hide_index=True, column_config=right, height="content" if len(text) <= 24 else 500)
    if len(frame) > MOST_ROWS:
        note += f" The first {MOST_ROWS:,} rows are shown; the CSV has all {len(frame):,}."
    notes(note)


def _released(shown: Figure) -> Figure:
    return gated(with_years_named(shown, workspace().recipe.time), workspace().find_gate())


def figure(shown: Figure, name: str, height: int | None = None, width: int = 640, titled: bool = True) -> None:
    """Show a chart or a map. `width` is the least that the page gives a map, which fixes its size."""
    shown = _released(shown)
    if isinstance(shown, Map) and shown.marks.empty:
        st.info(plain(f"{shown.title}. {shown.note or 'No cell can be shown.'}"))
        return
    if titled:
        with _heading(shown.title):
            _image_downloads(shown, name)
    if isinstance(shown, Chart):
        st.plotly_chart(
            to_plotly(shown, height), key=f"chart {name}", config={"displayModeBar": False}, alt=shown.title
        )
    elif "year" in shown.marks:
        # A browser allows only a few live maps, so a panel of years is a picture.
        st.image(to_images(shown, ["png"], 170)["png"], width=1100)
    else:
        across, down = frame_of(shown, width, height or 420)
        has_room = width - across >= 170
        with st.container(horizontal=has_room, vertical_alignment="center"):
            st.pydeck_chart(to_deck(shown, across, down), width=across, height=down, alt=shown.title)
            st.html(legend_html(shown, upright=has_room), width="content" if has_room else "stretch")
    notes(shown.note)
    if warning := font_warning(shown):
        notes(f"In the PNG and SVG: {warning}")


def exhibits(every: Iterable[Exhibit]) -> None:
    """Show those that a report would have."""
    for exhibit in (exhibit for exhibit in every if exhibit.reported):
        made = exhibit.make()
        if isinstance(made, KeyedTable):
            table(exhibit.title, exhibit.name, made, wrap=len(made.rows) <= 24)
        else:
            figure(made, exhibit.name)


def image_downloads(shown: Figure, name: str) -> None:
    _image_downloads(_released(shown), name)


def _image_downloads(shown: Figure, name: str) -> None:
    for form in ("png", "svg"):
        download(form.upper(), f"{secrecy_mark()}{name}.{form}", partial(_image, shown, form), type="tertiary")


def _image(shown: Figure, form: str) -> bytes:
    return to_images(shown, [form])[form]


def _heading(title: str) -> DeltaGenerator:
    heading = row()
    heading.markdown(f"**{plain(title)}**", width="stretch")
    return heading


def notes(*texts: str) -> None:
    if any(texts):
        st.caption(plain(" ".join(texts)))


def bullets(texts: Iterable[str]) -> None:
    st.markdown("\n".join(f"- {plain(text)}" for text in texts))


def warnings(texts: Iterable[str]) -> None:
    if lines := [plain(text) for text in texts]:
        st.warning(lines[0] if len(lines) == 1 else "\n".join(f"- {line}" for line in lines), icon=":material/warning:")
