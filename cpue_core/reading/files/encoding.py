"""Text in any usual encoding, as UTF-8."""

import codecs
import re
from itertools import islice

import charset_normalizer

from cpue_core.support.errors import InputError
from cpue_core.support.text import quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UTF8_LETTER = rb"(?<![\x80-\xff])[\xc2\xc3][\x80-\xbf]"
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHERS = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp874", "cp932", "gb18030", "big5", "cp949"]
_USUAL = set("áàâãäçéèêëíîïñóôõöøåúùûüÁÀÂÃÇÉÈÊÍÑÓÔÕÚÜ°ºª’´–\xa0")


def as_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, str, bool]:
    """Return the text as UTF-8, the encoding that it was in, and whether that is only the likeliest of several."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    head = content[:4000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked is None and _is_utf8(content):
        return content.removeprefix(codecs.BOM_UTF8), "UTF-8", False
    if marked is None and encoding is None and len(re.findall(_UTF8_LETTER, content[: 2**24])) >= 3:
        text = content.decode("utf-8-sig", "surrogateescape")
        # Extracts pasted together can differ in encoding, and one stray byte must not garble all the rest.
        if len(re.findall("[\udc80-\udcff]", text[: 2**24])) <= len(re.findall(_UTF8_LETTER, content[: 2**24])):
            text = re.sub("[\udc80-\udcff]", _as_cp1252, text)
            return text.encode(), "UTF-8 mixed with cp1252", True
    chosen = marked or encoding or _likeliest(content)
    try:
        return content.decode(chosen).removeprefix("\ufeff").encode(), chosen, not (marked or encoding)
    except LookupError:
        raise InputError(f"reading.encoding {quoted(chosen)} is unknown. Use a name such as cp1252 or big5.") from None
    except UnicodeError:
        raise InputError(
            f"{name} is not readable as {chosen} text: it is damaged, or not a table. "
            "Export it again as UTF-8, or set reading.encoding."
        ) from None


def _as_cp1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), 2**24):
            decoder.decode(content[start : start + 2**24], start + 2**24 >= len(content))
    except UnicodeError:
        return False
    return True


def _likeliest(content: bytes) -> str:
    """Return the likeliest code page. A logbook is mostly digits, so only what follows other bytes is judged."""
    matches = re.finditer(rb"[\x80-\xff][^\r\n,;\t]{0,60}", content)
    stretches = dict.fromkeys(match[0] for match in islice(matches, 5002))
    sample = b" ".join(stretches)

    def usual_share(encoding: str) -> float:
        text = sample.decode(encoding, "replace")
        if len(re.findall(r"[^\x00-\x7f]{3}", text)) > len(stretches) / 4:
            return 0
        unusual = [c for c in text if not c.isascii()]
        return sum(c in _USUAL for c in unusual) / max(len(unusual), 1)

    western = max(_WESTERN, key=usual_share)
    if usual_share(western) >= 0.7:
        return western
    best = charset_normalizer.from_bytes(sample, cp_isolation=_OTHERS).best()
    return best.encoding if best else "latin-1"
