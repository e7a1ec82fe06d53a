"""A column of text cells, and the numbers in it. All work is done on the distinct values."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue_core.reading.rectangles import RECTANGLE
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.cache import lazy

MISSING = ("", "na", "n/a", "n.a.", "nan", "null", "<na>", "nat", "\\n", ".", "-", "--", "–", "—", "?", "n/d", "s/d")
TOTAL = re.compile(r"(grand |sub-? ?|sous[- ])?(total(s|es)?|totais|totaux|sum|suma|soma|somme)\b", re.IGNORECASE)
# #DIV/0!, #¡DIV/0!, #N/A, #VALEUR!, #NOM?: a formula that failed, in any language.
_SPREADSHEET_ERROR = r"^#(N/?[ADVB]|.*[!?]|#+)$"
_UNIT = r"(?i:kgs?|lbs?|mt|t|cm|m|ha|h|°C|hooks)$"
_EXPONENT = r"([eE][-+]?\d{1,3})?$"
_FULL_WIDTH = r"^[\x{ff0b}-\x{ff1a}\x{ff08}\x{ff09}\x{ff25}\x{ff2e}\x{ff33}\x{ff37}年月日 -9:NSEW°]+$"
_BRACKETED = r"^\( ?([\d.,]*\d[\d.,]*) ?\)$"
_FORMS = {
    ".": r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?|\.\d+)" + _EXPONENT,
    ",": r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)" + _EXPONENT,
}


def matches(texts: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _normalized(texts: pa.Array, form: Literal["NFC", "NFKC"], chosen: Mask) -> pa.Array:
    """Return the texts with the `chosen` in a Unicode normal form. pyarrow's own NFC is wrong before version 26."""
    normal = [unicodedata.normalize(form, text) for text in texts.filter(chosen).to_pylist()]
    return pc.replace_with_mask(texts, pa.array(chosen), pa.array(normal, texts.type))


@dataclass
class Cells:
    """Row i holds `texts[codes[i]]`. Each mask and count here has an entry for each of the `texts`."""

    codes: np.ndarray
    texts: pa.Array

    def trimmed(self) -> "Cells":
        texts = pc.utf8_trim_whitespace(self.texts)
        if matches(texts, r"[^!-~]|^=").any():
            texts = pc.replace_substring_regex(texts, r"[\x{feff}\x{200b}]", "")
            texts = _normalized(texts, "NFC", matches(texts, r"[^\x00-\x7f]"))
            texts = pc.replace_substring_regex(texts, r"[\s\x{a0}\x{202f}\x{2009}]+", " ")
            # Numbers, dates and positions that were typed in full-width characters. Names stay as they are.
            texts = _normalized(texts, "NFKC", matches(texts, r"[\x{ff10}-\x{ff19}]") & matches(texts, _FULL_WIDTH))
            texts = pc.replace_substring_regex(texts, r'^="([^"]*)"$', r"\1")  # how exports protect leading zeros
        return Cells(self.codes, texts)

    def without_unit(self) -> tuple["Cells", str]:
        """Drop a unit that the cells write after their numbers, as in "35 kg", if they all write the same."""
        with_unit = self.texts.filter(matches(self.texts, rf"^[-+]?[\d.,]+ ?{_UNIT}"))
        units = pc.unique(pc.utf8_lower(pc.replace_substring_regex(with_unit, r"^[-+\d., ]+", ""))).to_pylist()
        if len(units) != 1 or len(with_unit) < len(self.texts) / 2:
            return self, ""
        return Cells(self.codes, pc.replace_substring_regex(self.texts, rf"(\d) ?{_UNIT}", r"\1")), units[0]

    def without_brackets(self) -> "Cells":
        """Rewrite (30.6) as -30.6, as accounts mean it. Among texts that are not numbers, brackets stay."""
        bracketed = matches(self.texts, _BRACKETED)
        if not bracketed.any() or self.counts[bracketed | self.is_number].sum() < self.counts[~self.blank()].sum() / 2:
            return self
        return Cells(self.codes, pc.replace_substring_regex(self.texts, _BRACKETED, r"-\1"))

    def on_rows(self, chosen: Mask) -> Mask:
        """Return which rows hold one of the `chosen` texts."""
        return chosen[self.codes] if chosen.any() else np.zeros(len(self.codes), bool)

    @lazy
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.texts))

    @lazy
    def failed(self) -> Mask:
        return matches(self.texts, _SPREADSHEET_ERROR)

    def blank(self, missing: Iterable[str] = (), literal: Iterable[str] = ()) -> Mask:
        """Return which texts mean a blank: the usual ones and those `missing`, but none of those `literal`."""
        tokens = {*MISSING, *map(str.lower, missing)} - set(map(str.lower, literal))
        return pc.is_in(pc.utf8_lower(self.texts), pa.array(sorted(tokens), pa.string())).to_numpy(zero_copy_only=False)

    @lazy
    def _digits(self) -> pa.Array:
        if not matches(self.texts, r"[ '’−–]|\d-$").any():
            return self.texts
        texts = pc.replace_substring_regex(self.texts, r"^'?[−–-] ?", "-")
        texts = pc.replace_substring_regex(texts, r"^'", "")
        texts = pc.replace_substring_regex(texts, r"^([\d.,]*\d)-$", r"-\1")  # as accounting systems write it
        grouped = pc.match_substring_regex(texts, r"^[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?$")
        return pc.if_else(grouped, pc.replace_substring_regex(texts, r"[ '’]", ""), texts)

    @lazy
    def valid(self) -> dict[str, Mask]:
        """Which texts are numbers under each decimal mark. Long digit strings are codes that floats would round.

        38E4 is an ICES rectangle: a program that means the number writes 3.8E5 or 3.8e+05.
        """
        code = matches(self._digits, r"^\d{16,}$") | matches(self._digits, RECTANGLE)
        return {mark: matches(self._digits, form) & ~code for mark, form in _FORMS.items()}

    @lazy
    def is_number(self) -> Mask:
        return self.valid["."] | self.valid[","]

    @lazy
    def ambiguous(self) -> Mask:
        """Texts such as 1,046 whose value depends on the decimal mark."""
        return self.valid["."] & self.valid[","] & matches(self._digits, "[.,]") & (self.counts > 0)

    def has_hundreds(self) -> bool:
        return bool((matches(self._digits, r"^[1-9]\d\d$") & (self.counts > 0)).any())

    def marks_proven(self) -> set[str]:
        """Return the decimal marks without which some text of the column would not be a number."""
        used = self.counts > 0
        marks = {m for m, other in (".,", ",.") if (self.valid[m] & ~self.valid[other] & used).any()}
        if not marks and self.ambiguous.any() and (matches(self._digits, r"^[-+]?[1-9]\d{3,}$") & used).any():
            # Thousands are not grouped here, so a point is decimal. A comma may still be a typist's habit.
            return {"."} if matches(self._digits.filter(self.ambiguous), r"\.").all() else set()
        return marks

    def numbers(self, mark: str) -> Floats:
        """Return the value of each text. `mark` decides only those that are ambiguous."""
        values = np.full(len(self.texts), np.nan)
        other = "," if mark == "." else "."
        for decimal, thousands, chosen in (
            (mark, other, self.valid[mark]),
            (other, mark, self.valid[other] & ~self.valid[mark]),
        ):
            plain = pc.replace_substring(pc.replace_substring(self._digits.filter(chosen), thousands, ""), decimal, ".")
            values[chosen] = pc.cast(pc.utf8_ltrim(plain, "+"), pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(np.isfinite(values), values, np.nan)
