"""A column of dates: calendar dates in any order that the column itself settles, years or MJD."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from cetasks.inputs.dates import MJD_ZERO, YEARS, parse_date
from cetasks.inputs.track.cells import CellError, is_empty, number

JD_OF_MJD_ZERO = 2400000.5
# Spreadsheets count days from 1900, and reach this in 2036. As an MJD it is in 1995.
SPREADSHEET_DAYS = 50000
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = re.compile(
    r"[t\s,/_]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*([ap]m)?\s*(?:z|utc?|gmt)?"
    r"\s*(?:([-+]\d\d):?(\d\d)?)?$"
)
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


def decimal_year(moment: datetime) -> float:
    length = timedelta(days=365 + calendar.isleap(moment.year))
    return moment.year + (moment - datetime(moment.year, 1, 1)) / length


def moments(cells: Sequence[str], counts_days: bool) -> list[datetime]:
    """To the second. `counts_days` if the heading says MJD or JD. Raises CellError."""
    readings: dict[str, dict[str, datetime]] = {}
    orders, days = set(_ORDERS), {}
    for row, text in enumerate(cells):
        if text in readings:
            continue
        if is_empty(text):
            raise CellError(row, "it is empty; every row needs its date")
        try:
            value, unit = number(re.sub(r"(?i)^m?jd\s*", "", text), {"."})
        except ValueError:
            readings[text] = _calendar(text)
        else:
            known = unit.lower() in ("", "yr", "d")
            readings[text] = _counted(value, counts_days) if known else _calendar(text)
            if value >= YEARS.stop and "jd" not in text.lower():
                days[row] = value
        if not readings[text]:
            raise CellError(row, f"{text!r} is no date such as 2020-03-08, 2020.183 or MJD 58916")
        if not (orders := orders & set(readings[text])):
            raise CellError(row, f"{text!r} has its day and month in another order than the rest")
    if days and not counts_days and max(days.values()) < SPREADSHEET_DAYS:
        raise CellError(
            min(days),
            f"{cells[min(days)]!r} may be an MJD or a spreadsheet's count of days; name the "
            "column mjd, or write dates as 2020-03-08",
        )
    for row, text in enumerate(cells):
        if len(meanings := sorted({str(readings[text][order].date()) for order in orders})) > 1:
            raise CellError(row, f"{text!r} may be {' or '.join(meanings)}; write it in that form")
    return [readings[text][min(orders)] for text in cells]


def _counted(value: float, counts_days: bool) -> dict[str, datetime]:
    if YEARS.start <= value < YEARS.stop and not counts_days:
        start, days = datetime(int(value), 1, 1), value % 1 * (365 + calendar.isleap(int(value)))
    elif 1e7 < value < 1e8 and value % 1 == 0:
        return _calendar(f"{value:.0f}")
    elif 0 < value < 2 * JD_OF_MJD_ZERO:
        start, days = MJD_ZERO, min(value % JD_OF_MJD_ZERO, 1e6)
    else:
        return {}
    moment = start + timedelta(seconds=round(days * 86400))
    return dict.fromkeys(_ORDERS, moment) if moment.year in YEARS else {}


def _calendar(text: str) -> dict[str, datetime]:
    """What the text means in each order of day, month and year that it allows."""
    text, clock = re.sub(r"\(\d+\)$", "", text.lower().lstrip("'")), timedelta()
    if match := _CLOCK.search(text):
        hour, minute, second, half, zone, zone_minutes = match.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        clock = timedelta(hours=hours, minutes=int(minute))
        clock += timedelta(seconds=round(float((second or "0").replace(",", "."))))
        if zone:
            clock -= timedelta(hours=int(zone), minutes=int(zone[0] + (zone_minutes or "0")))
        text = text[: match.start()]
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text)
    text = re.sub(_MONTH, r"\1", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    parts, found = re.findall(r"\d+|[^\W\d_]+", text), {}
    if len(parts) != 3:
        return {}
    for order, places in _ORDERS.items():
        year, month, day = (parts[place] for place in places)
        if len(year) in (2, 4) and year.isdigit() and day.isdigit() and len(day) < 3:
            century = "" if len(year) == 4 else "19" if 1900 + int(year) in YEARS else "20"
            if moment := parse_date(f"{century}{year}-{month}-{day}"):
                found[order] = moment + clock
    if "dmy" in found and re.fullmatch(r"\d+\. ?\d+\. ?\d{4}", text):  # dots: always day first
        return dict.fromkeys(_ORDERS, found["dmy"])
    if len(found) == 1 and (len(parts[0]) == 4 or not "".join(parts).isdigit()):
        return dict.fromkeys(_ORDERS, *found.values())  # says nothing of the other rows' order
    return found
