"""The system's fonts for printed figures, since matplotlib's own has no Chinese, Japanese, Korean or Thai."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from cpue_core.figures.chart import Figure, reworded

BUILT_IN = "DejaVu Sans"
# The usual upright sans-serif fonts of Windows, macOS and Linux, by the start of their files' names.
_USUAL = ("msyh.", "yugothr", "meiryo.", "malgun.", "leelawui", "arial unicode", "notosanscjk-r", "notosansthai-r")


@dataclass(frozen=True)
class Fonts:
    """The `families` are tried in turn for each character. None of them has the `missing` ones."""

    families: tuple[str, ...]
    missing: frozenset[str]


def fonts_for(figure: Figure) -> Fonts:
    letters: set[str] = set()

    def collect(text: str) -> str:
        letters.update(letter for letter in text if not letter.isascii() and letter.isprintable())
        return text

    reworded(replace(figure, title="", note=""), collect)  # the caption is not drawn
    return _fonts_with(frozenset(letters))


def font_warning(figure: Figure) -> str:
    """Return a warning, or nothing if every label can be printed."""
    if not fonts_for(figure).missing:
        return ""
    return (
        "No font on this computer has all the characters of the labels, so some print as boxes. Install one that "
        "has them, such as Noto Sans CJK or Noto Sans Thai, and start the program again."
    )


@lru_cache(maxsize=64)
def _fonts_with(letters: frozenset[str]) -> Fonts:
    families = [BUILT_IN]
    missing = _lacking(FT2Font(font_manager.findfont(BUILT_IN)), letters)
    for path in sorted(font_manager.findSystemFonts(), key=_preference) if missing else ():
        # A damaged font, or one of coloured pictures, cannot be opened.
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            font = FT2Font(path)
            still_missing = _lacking(font, missing)
            draws_boxes = "lastresort" in font.family_name.lower().replace(" ", "")
            if still_missing != missing and not draws_boxes:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                missing = still_missing
        if not missing:
            break
    return Fonts(tuple(families), missing)


def _lacking(font: FT2Font, letters: frozenset[str]) -> frozenset[str]:
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


def _preference(path: str) -> tuple[bool, bool, str]:
    name = Path(path).name.lower()
    return not name.startswith(_USUAL), any(style in name for style in ("bold", "italic", "oblique", "thin")), name
