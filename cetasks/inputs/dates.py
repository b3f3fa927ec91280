"""Dates of observation, as headers write them."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta

MJD_ZERO = datetime(1858, 11, 17)
# Nothing was mapped in radio before 1932: an earlier date is a misread one, or a placeholder.
YEARS = range(1932, 2200)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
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
    """The date that the text begins with, and its time if that follows."""
    for match in filter(None, (form.match(text.strip()) for form in _FORMS)):
        year, month = int(match["year"]), match["month"].lower()
        if len(match["year"]) == 2:
            year += 1900 if 1900 + year in YEARS else 2000
        with suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
            hour, minute, second = (float(match[k] or 0) for k in ("hour", "minute", "second"))
            if year in YEARS and hour <= 24 and minute < 60 and second < 61:
                time = timedelta(hours=hour, minutes=minute, seconds=second)
                return datetime(year, number, int(match["day"])) + time
    return None


def from_mjd(days: float) -> str:
    """As ISO text to the second, without a time of midnight; empty if it cannot be a date."""
    if not 0 < days < 1e6:
        return ""
    moment = MJD_ZERO + timedelta(seconds=round(days * 86400))
    return moment.isoformat().removesuffix("T00:00:00") if moment.year in YEARS else ""
