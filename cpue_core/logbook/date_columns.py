"""The week, the day of the year and the moon's phase, from dates that count days since 1970."""

import numpy as np

from cpue_core.recipe.computed import DayOfYear, FromDate, MoonPhase, Week
from cpue_core.support.arrays import Floats

J2000 = 10_957.5  # noon on 1 January 2000, in days since 1970


def column_from_date(days: Floats, rule: FromDate) -> Floats:
    match rule:
        case Week():
            return (day_of_year(days) - 1) // 7 + 1
        case DayOfYear():
            return day_of_year(days)
        case MoonPhase():
            cycle = moon_cycle(np.floor(days) + 0.5)
            # The formula is good to about three decimals, and rounding gives every machine the same values.
            return np.round(cycle if rule.cycle else (1 - np.cos(2 * np.pi * cycle)) / 2, 3)


def day_of_year(days: Floats) -> Floats:
    known = np.isfinite(days)
    dates = np.floor(np.where(known, days, 0)).astype("datetime64[D]")
    return np.where(known, (dates - dates.astype("datetime64[Y]")).astype(float) + 1, np.nan)


def moon_cycle(days: Floats) -> Floats:
    """Return the place in the moon's cycle at some moments: 0 at new moon and 0.5 at full moon.

    It is (180° − i) / 360°, for the phase angle i in equation 48.4 of Meeus (1998), Astronomical Algorithms, 2nd
    edition. The mean elongation and anomalies are the linear parts of his equations 47.2 to 47.4. The illuminated
    fraction is (1 + cos i) / 2.
    """
    centuries = (days - J2000) / 36_525
    elongation = np.radians(297.8501921 + 445_267.1114034 * centuries)
    sun_anomaly = np.radians(357.5291092 + 35_999.0502909 * centuries)
    moon_anomaly = np.radians(134.9633964 + 477_198.8675055 * centuries)
    degrees = (
        np.degrees(elongation)
        + 6.289 * np.sin(moon_anomaly)
        - 2.100 * np.sin(sun_anomaly)
        + 1.274 * np.sin(2 * elongation - moon_anomaly)
        + 0.658 * np.sin(2 * elongation)
        + 0.214 * np.sin(2 * moon_anomaly)
        + 0.110 * np.sin(elongation)
    )
    return degrees / 360 % 1
