"""What a header says that a date is the date of: the fishing, an end of the trip, or the paperwork."""

import re
from enum import Enum

from cpue_core.reading.roles.headers import header_words
from cpue_core.support.text import words


class Occasion(Enum):
    """Each value is a pattern for the words of a header, in English, Spanish, Portuguese and French."""

    PAPERWORK = (
        r"updat|\bupd\b|(?<!re)creat|creac|creado|\bcree\b|criac|criado|modif|\bedit|entry|entered|keyed|typed|"
        r"digit[aei]|\bdigit\b|saisi|cadastr|actualiz|atualiz|\bmaj\b|mise ?a ?jour|alterac|upload|download|"
        r"\b(import|export)|extract|extrac[ct]|extrai|inser[ct]|\binput|submi[st]|validat|validac|invalid|"
        r"\bbuil[dt]|birth|\bborn\b|calculation|\blast ?change"
    )
    LANDING = (
        r"(\b|date|dt)land|unload|offload|desemb|descarg|debarq|arriv|arrib|llegada|chegada|return|retorno|retour|"
        r"regres|recalada|\bsold\b|\bsales?\b|\bvent[ae]\b|\bvenda\b|deliver"
    )
    DEPARTURE = r"depart|zarpe|salida|saida|partida|\bsail"
    # Some logbooks mean the day of fishing by these, and others the day on which the form came in.
    RECORDING = (
        r"entrada|entree|inclus|regist|recorded|\breport|receiv|recep[ct]|recib|receb|"
        r"ingreso|declar|process|proces[ao]|\bload|\bcarga"
    )


def occasion_of(header: str) -> Occasion | None:
    """Return the occasion that a header names, or None if it may be the fishing itself."""
    # "Date (entered)" says it in a remark, but "Date (enter as d/m/y)" and a table's name before a $ do not.
    text = " ".join(words(header.rsplit("$", 1)[-1]))
    if {"catch", "set", "haul", "tow", "fishing", "fished", "lance", "calee"} & set(header_words(header)):
        return Occasion.PAPERWORK if re.search(Occasion.PAPERWORK.value, text) else None
    return next((occasion for occasion in Occasion if re.search(occasion.value, text)), None)
