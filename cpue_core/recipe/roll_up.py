"""Summing the records into larger ones, such as trips."""

from typing import Self

from pydantic import model_validator

from cpue_core.recipe.section import Name, Names, Section
from cpue_core.support.text import listing, quoted

# The columns that a roll-up adds. The second is there only if some group has records of several vessels.
MERGED_RECORDS, MERGED_VESSELS = "merged_records", "merged_vessels"


class RollUp(Section):
    """After the filters, the records of one year that share the keys `by` become one. Catch and effort are summed.

    With `effort_by`, the effort is that of a whole trip or day, and is repeated on each of its records.
    `sums`, `means` and `labels` say how a column is combined, where its header would mislead.
    """

    by: Names
    effort_by: tuple[Name, ...] | None = None
    sums: tuple[Name, ...] = ()
    means: tuple[Name, ...] = ()
    labels: tuple[Name, ...] = ()

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        listed = [*self.by, *self.sums, *self.means, *self.labels]
        for name in listed:
            if listed.count(name) > 1:
                raise ValueError(f"{quoted(name)} is listed twice among by, sums, means and labels")
        return self

    def describe(self) -> str:
        sentences = [f"The records of each year were then combined by {listing(self.by, 50)}."]
        if self.effort_by:
            sentences.append(
                f"The effort was stated once for each {listing(self.effort_by, 50)}, and was first shared equally "
                "among its records."
            )
        summed = listing(["Catch", "effort", *self.sums], 50)
        averaged = listing(["Rates", *self.means, "other measurements"], 50)
        chosen = listing(["Times", "codes", *self.labels, "other labels"], 50)
        sentences += [
            f"{summed} were summed, and a sum with an unknown part was taken as unknown.",
            f"{averaged} were averaged, weighted by effort.",
            f"{chosen} took the value with the most effort.",
        ]
        return " ".join(sentences)
