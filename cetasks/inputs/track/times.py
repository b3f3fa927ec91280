"""Reading a column of dates: calendar dates, decimal years, MJD or JD.

A date such as 03/04/2020 can be read in more than one order. Each cell is therefore read in every
order that it allows, and the column must leave only one meaning for each. All times are UTC.
"""

from __future__ import annotations

import calendar
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.inputs.dates import MJD_ZERO, MONTH, YEARS, is_time_of_day, parse_date
from cetasks.inputs.table.cells import CellError, is_empty, number, without_footnote

JD_OF_MJD_ZERO = 2400000.5
DAY = 0.99 / 366  # in years, less rounding
DATE_SLACK = timedelta(days=2)  # a date may be the local one, or a year to two decimals
WIDEST_ZONE = 14  # hours from UTC, in Kiribati
# Spreadsheets count days from 1900, and reach this in 2036. As an MJD it is in 1995.
SPREADSHEET_DAYS = 50000
_CLOCK = re.compile(
    r"[t\s,/_]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*([ap]m)?\s*(?:z|utc?|gmt)?"
    r"\s*(?:([-+]\d\d):?(\d\d)?)?$"
)
# Where the year, the month and the day stand in each order.
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


def decimal_year(moment: datetime) -> float:
    """The year and the fraction of it that has passed, by that year's own length."""
    length = timedelta(days=365 + calendar.isleap(moment.year))
    return moment.year + (moment - datetime(moment.year, 1, 1)) / length


def moments(cells: Sequence[str], heading: str = "") -> list[datetime]:
    """Each cell's date and time, to the second. `heading` may say MJD, JD or JD-2450000.

    Raises CellError for a cell that is empty, is no date, or could be two.
    """
    counts_days = bool(re.search(r"(?i)jd(?![a-ln-z])", heading))
    offset = re.search(r"(?i)jd\W*(\d{5,}(?:\.\d+)?)", heading)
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
            value += float(offset[1]) if offset else 0
            known = unit.lower() in ("", "yr", "d")
            readings[text] = _counted(value, counts_days) if known else _calendar(text)
            if known and value >= YEARS.stop and "jd" not in text.lower():
                days[row] = value
        if not readings[text]:
            raise CellError(
                row, f"{text!r} is no date such as 2020-03-08T21:30, 2020.183 or MJD 58916"
            )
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


def with_hours(found: list[datetime], cells: Sequence[str], heading: str) -> list[datetime]:
    """Dates without a time, given one by a second column: an MJD, a JD, or a time of day.

    A row with an empty cell takes its date's time, if there is just one. Raises CellError if there
    are several, and for a cell that is no time on about its date.
    """
    rows, counts_days = (
        [n for n, text in enumerate(cells) if not is_empty(text)],
        "jd" in heading.lower(),
    )
    try:
        others = moments([cells[row] for row in rows], heading) if counts_days else []
    except CellError as error:
        raise CellError(rows[error.row], str(error)) from None
    timed, of_date = {}, defaultdict(set)
    for index, row in enumerate(rows):
        date = found[row].date()
        other = others[index] if counts_days else _calendar(f"{date} {cells[row]}").get("ymd")
        if not other or abs(other - found[row]) > DATE_SLACK:
            raise CellError(row, f"{cells[row]!r} is no time on {date}")
        timed[row] = other
        of_date[found[row]].add(other)
    for row, moment in enumerate(found):
        if row not in timed and len(of_date[moment]) > 1:
            raise CellError(row, f"it is empty, and {moment.date()} has several times")
    return [timed.get(row) or min(of_date[day], default=day) for row, day in enumerate(found)]


def same_observation(years: Array, dates: Sequence[str]) -> Array:
    """Whether each epoch and the next may be one observation, such as a map and its visibilities.

    They have one time, or are alone on a day whose hour one of them lacks. More than two in a day
    are snapshots. `years` are in rising order, and `dates` are the same as text.
    """
    close = np.pad(np.diff(years) < DAY, 1)
    no_hour = np.array(["T" not in date.removesuffix("T00:00:00") for date in dates])
    alone = close[1:-1] & ~close[:-2] & ~close[2:]
    return (np.diff(years) == 0) | (alone & (no_hour[1:] | no_hour[:-1]))


def is_date(text: str) -> bool:
    """Whether the text could be a cell of a column of dates."""
    try:
        return bool(_calendar(text) or moments([text]))
    except CellError:
        return False


def from_parts(
    year: list[str],
    month: list[str] | None = None,
    day: list[str] | None = None,
    doy: list[str] | None = None,
) -> list[str]:
    """Dates as text, from columns of the year and the month and day, or the day of the year.

    A month with no column of days stands for its middle.
    """
    year, month, day, doy = (
        [t.removesuffix(".0") for t in p or []] for p in (year, month, day, doy)
    )
    if not doy:
        return list(map("-".join, zip(year, month, day or ["15"] * len(year), strict=True)))
    found = []
    for text in map("-".join, zip(year, doy, strict=True)):
        with suppress(ValueError):
            moment = datetime.strptime(text, "%Y-%j")
            text = moment.isoformat() if text.startswith(str(moment.year)) else text
        found.append(text)
    return found


def _counted(value: float, counts_days: bool) -> dict[str, datetime]:
    """A number as a decimal year, YYYYMMDD, an MJD or a JD, by its size. Returns as `_calendar`."""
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
    """The moment that the text means, for each order of _ORDERS in which it is a valid date."""
    text, clock = re.sub(r"\(\d+\)$", "", without_footnote(text).lower().lstrip("'")), timedelta()
    if match := _CLOCK.search(text):
        if (time := _time_of_day(*match.groups())) is None:
            return {}
        text, clock = text[: match.start()], time
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(MONTH, lambda name: name[0][:3], text)
    if match := re.fullmatch(r"(\d{4}[- /]+\w+\.?[- /]+\d\d?)(\.\d+)", text):  # 2020 Mar 8.25
        text, clock = match[1], timedelta(seconds=round(float(match[2]) * 86400))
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


def _time_of_day(
    hour: str, minute: str, second: str | None, half: str | None, zone: str | None, rest: str | None
) -> timedelta | None:
    """The time in UTC since midnight, from the groups of _CLOCK; None if no clock shows it."""
    hours, seconds = int(hour), float((second or "0").replace(",", "."))
    if not is_time_of_day(hours, int(minute), seconds) or (half and hours > 12):
        return None
    if zone and not (abs(int(zone)) <= WIDEST_ZONE and int(rest or 0) < 60):
        return None
    hours = hours % 12 + 12 * (half == "pm") if half else hours
    ahead = (
        timedelta(hours=int(zone), minutes=int(zone[0] + (rest or "0"))) if zone else timedelta()
    )
    return timedelta(hours=hours, minutes=int(minute), seconds=round(seconds)) - ahead
