"""Dates of observation, in the forms that headers and file names write them.

The FITS standard has YYYY-MM-DD[Thh:mm:ss], and before 1999 had DD/MM/YY. Real headers also have
names of months and other separators, which astropy's `Time` does not read. Times are taken as
given, with no change of time scale: a minute is nothing to a jet's motion.
"""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta

MJD_ZERO = datetime(1858, 11, 17)
# Nothing was mapped in radio before 1932: an earlier date is a misread one, or a placeholder.
YEARS = range(1932, 2200)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A month's English name, in full or cut short, as a regular expression in lower case.
MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_TIME = r"(?:[T /_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))?)?"
_FORMS = [
    re.compile(rf"{day}(?!\d){_TIME}")
    for day in (
        r"(?P<year>\d{4})[-/. ]?(?P<month>[A-Za-z]{3})[-/. ]?(?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/._ ](?P<month>\d\d?)[-/._ ](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)[-/ ]?(?P<month>[A-Za-z]{3})[-/ ]?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)/ ?(?P<month>\d\d?)/ ?(?P<year>\d{4}|\d\d)",  # FITS's own, until 1999
    )
]


def parse_date(text: str) -> datetime | None:
    """The date that `text` begins with, and its time if that follows; None if there is none.

    A two-digit year is the first such year in YEARS.
    """
    for match in filter(None, (form.match(text.strip()) for form in _FORMS)):
        year, month = int(match["year"]), match["month"].lower()
        if len(match["year"]) == 2:
            year += 1900 if 1900 + year in YEARS else 2000
        with suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
            hour, minute, second = (float(match[k] or 0) for k in ("hour", "minute", "second"))
            if year in YEARS and is_time_of_day(hour, minute, second):
                time = timedelta(hours=hour, minutes=minute, seconds=second)
                return datetime(year, number, int(match["day"])) + time
    return None


def is_time_of_day(hour: float, minute: float, second: float) -> bool:
    """Whether a clock can show this. ISO 8601 allows a leap second, and 24:00 for a day's end."""
    return (hour < 24 and minute < 60 and second < 61) or (hour, minute, second) == (24, 0, 0)


def from_mjd(days: float) -> str:
    """A Modified Julian Date as ISO text to the second, or "" if it is outside YEARS.

    A time of midnight is left out.
    """
    if not 0 < days < 1e6:
        return ""
    moment = MJD_ZERO + timedelta(seconds=round(days * 86400))
    return moment.isoformat().removesuffix("T00:00:00") if moment.year in YEARS else ""
