"""Whether a logbook is that of a research survey, which has no targeting. Its groups of species are habitat."""

import numpy as np

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.support.arrays import distinct_per_group
from cpue_core.support.text import quoted, word_set, words

SAMPLING_KEY = ("reading", "sampling")
FEW_VESSELS = 4  # in a year
STEADY_EFFORT = 0.2  # the interquartile range over the median
_DESIGN_WORDS = word_set(
    "survey surveys campana campanha campagne cruise station stn estacion estacao stratum strata estrato strate "
    "transect quadrat"
)
_ANSWERS = (Answer("survey", "a research survey"), Answer("fishery", "a fishery"))


def sampling_of(data: Preparation) -> tuple[str, Doubt | None]:
    """Return the value for reading.sampling, and the doubt about it if the signs of a survey are few."""
    if data.recipe.reading.sampling:
        return data.recipe.reading.sampling, None
    design = [header for header in data.table.frame.columns if _DESIGN_WORDS & set(words(header))]
    vessels = _vessels_in_a_year(data)
    effort = effort_header(data.dataset.roles.get("effort", ""))
    kind = effort.kind.name if effort else ""
    is_swept = kind in ("hectares", "area")
    is_steady = _has_steady_effort(data)
    is_standard_tow = is_steady and kind in ("hours", "duration", "minutes", "seconds", "distance")
    signs = {
        "The effort is a swept area.": is_swept,
        f"There is a column {quoted(design[0]) if design else ''}.": bool(design),
        "The effort is nearly the same in every record.": is_steady,
        f"At most {FEW_VESSELS} vessels work in a year.": 0 < vessels <= FEW_VESSELS,
    }
    count = sum(signs.values())
    if count >= 3 or (is_swept and count >= 2):
        return "survey", None
    if not (is_swept or design or is_standard_tow or count >= 2):
        return "fishery", None
    # Many fishing vessels set the same number of hooks each day, but few tow for the same time.
    is_survey = is_swept or (bool(design) and count >= 2) or (is_standard_tow and vessels <= FEW_VESSELS)
    guess = "survey" if is_survey else "fishery"
    answers = sorted(_ANSWERS, key=lambda answer: answer.value != guess)
    reasons = [*(sign for sign, is_shown in signs.items() if is_shown), "Only a fishery's index allows for targeting."]
    question = "Are these the records of a research survey, or of a fishery?"
    return guess, Doubt(question, SAMPLING_KEY, tuple(answers), " ".join(reasons))


def _has_steady_effort(data: Preparation) -> bool:
    records = data.selection.records
    if "effort" not in records:
        return False
    low, middle, high = np.quantile(records.numbers("effort"), [0.25, 0.5, 0.75])
    return bool(high - low <= STEADY_EFFORT * middle)


def _vessels_in_a_year(data: Preparation) -> float:
    """Return the median number of vessels in a year, or zero if the vessels are not recorded."""
    records = data.selection.records
    if "vessel" not in records:
        return 0.0
    return float(np.median(distinct_per_group(records.codes("year"), records.codes("vessel"))))
