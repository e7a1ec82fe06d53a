"""Stored values that were wrong, and have been corrected on purpose. docs/upgrading.md explains each heading.

A case maps to the heading, and to the tables or `table.column` that no longer hold their released values.
The right values are tested elsewhere, against the truth or R. Names, columns and keys are never excused.
"""

_ERRORS = ("se_log", "cv", "lower", "upper", "scaled_se_log", "scaled_lower", "scaled_upper")
ERRORS = ("covariance", *(f"index.{column}" for column in _ERRORS))
INDEX = ("index.index", "index.scaled", *ERRORS)
# The released tests are kept in the papers_ columns, which test_released.py holds to their stored values.
TESTS = ("deviance.test", "deviance.statistic", "deviance.p_value")

# These have a smooth or a random effect, weights, or residuals that are correlated within trips or vessel-years.
_RETESTED = """
area-regions coelho-sharks columns-called-trip da-silva-blue-shark delta-gamma delta-lognormal derived-called-trip
everything filters fixed-power-offset gamma grid grid-delta-errors kmeans lognormal lsmeans negative-binomial
parker-swordfish pca-clara poisson quarterly ratio reading starting tweedie vessel-years weights year-by-area
year-by-area-held year-by-cell yearly-smooth zero-inflated
"""

CORRECTED = {name: {"Tests of terms": TESTS} for name in _RETESTED.split()}
CORRECTED["weights"]["Equal weight for each cell"] = ERRORS
CORRECTED["year-by-area"]["Terms that are crossed with time"] = (*INDEX, "summary.reference")
CORRECTED["year-by-cell"]["Random effects that are crossed with time"] = INDEX
CORRECTED["everything"]["Random effects that are crossed with time"] = INDEX
