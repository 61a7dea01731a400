"""Dates, times of day and durations from text, as numbers. The texts come distinct, trimmed and in lower case."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trainables.files.text import TEXT, Array, any_matches

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_TIME = r"(?:,?[ t]\d{1,2}:\d\d.*)?"
_PLAIN_DATE = rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?\.?[- ]{_MONTH}[- ]\d{{4}}|{_MONTH} \d\d?,? \d{{4}}){_TIME}"
_SHORT_DATE = rf"\d\d?[-/.] ?\d\d?[-/.] ?\d{{4}}{_TIME}"
TWO_DIGIT_YEAR = rf"\d\d?[-/](?:\d\d?|{_MONTH}[a-z]*)[-/]\d\d{_TIME}|\d\d\.\d\d\.\d\d"
MONTH_AND_SHORT_YEAR = r"\pL+\.?[-' ]+\d\d"
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from the end of 1899
_SERIALS = (3_000, 80_000)  # 1908 to 2119; a smaller number may be a year
_LAST_SERIAL = "2958465"  # 9999-12-31, which stands for an open end

_HAS_YEAR = r"\d{4}|^\S+[-' ]+\d\d$"
_YEAR = r"((?:1[89]|2\d)\d\d|9999)"
# In English, German, French, Spanish, Italian, Portuguese and Dutch. Whole words only: "Outlet 12" is no October.
_MONTH_NAMES = {
    "jan": "january januar jänner jän janvier janv enero ene gennaio janeiro januari",
    "feb": "february februar febr février févr fév febrero febbraio fevereiro fev februari",
    "mar": "march märz mär mrz mars marzo março maart mrt",
    "apr": "april avril avr abril abr aprile",
    "may": "mai mayo maggio maio mei",
    "jun": "june juni juin junio giugno giu junho",
    "jul": "july juli juillet juil julio luglio lug julho",
    "aug": "august août agosto ago augustus",
    "sep": "september sept septembre septiembre settembre setembro",
    "oct": "october oktober okt octobre octubre ottobre ott outubro",
    "nov": "november novembre noviembre novembro",
    "dec": "december dezember dez décembre déc diciembre dicembre dic dezembro",
}
# Each rewrites one further form as a plain date. A month, quarter or season stands at its first day.
_REWRITES = (
    *(
        (rf"(^|\PL)(?:{month}|{names.replace(' ', '|')})\.?,?($|\PL)", rf"\1{month}\2")
        for month, names in _MONTH_NAMES.items()
    ),
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
    (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
    (r" (?:of|de|at) ", " "),
    (r"^\+?10000-01-01.*", "9999-12-31 23:59:59"),  # an open end that a time zone has pushed past the calendar's
    (rf"^({_MONTH})[ .](\d)", r"\1 \2"),
    (r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1"),  # a week, as pandas writes it
    (r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]", r"\1-\2-\3"),
    (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월]$", r"\1-\2-01"),
    (rf"^(\d\d?)\.?[-/ ]?({_MONTH})[-/ ]?(\d{{4}})(?::|\b)", r"\1 \2 \3 "),  # 05DEC2011:10:00
    (rf"^({_MONTH}) +(\d\d?) (\d\d:[\d:]+)(?: utc| gmt)? (\d{{4}})$", r"\2 \1 \4 \3"),  # as `date` prints it
    (rf"^({_MONTH})[-/](\d\d?)[-/](\d{{4}})", r"\2 \1 \3"),
    (rf"^(\d{{4}})[-/ ]({_MONTH})[-/ ](\d\d?)\b", r"\3 \2 \1"),
    (rf"^({_MONTH})[-/ ]?{_YEAR}$", r"1 \1 \2"),
    (rf"^{_YEAR}[-/ ]?({_MONTH})$", r"1 \2 \1"),
    (rf"^({_MONTH})[-' ]+([0-4]\d)$", r"1 \1 20\2"),
    (rf"^({_MONTH})[-' ]+([5-9]\d)$", r"1 \1 19\2"),
    (rf"^{_YEAR}(?:[-/]|-?m)(0?[1-9]|1[0-2])$", r"\1-\2-01"),
    (rf"^(0?[1-9]|1[0-2])[-/]{_YEAR}$", r"\2-\1-01"),
    (rf"^([qh][1-4])[-/ ]?{_YEAR}$", r"\2\1"),
    *((rf"^{_YEAR}[-/ ]?q{quarter}$", rf"\1-{3 * quarter - 2:02}-01") for quarter in (1, 2, 3, 4)),
    *((rf"^{_YEAR}[-/ ]?h{half}$", rf"\1-{6 * half - 5:02}-01") for half in (1, 2)),
    (r" +", " "),
)
_TWO_YEARS = r"(?:19|20)\d\d[-/](?:\d\d){1,2}"
_WEEK = r"(\d{4})-?w(\d\d)(?:-?([1-7]))?"
_CLOCK = (
    r"^(?:(?P<days>-?\d+) days?,? ?)?"
    r"(?:(?P<sign>[-+])?(?P<hours>\d{1,4}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?:z|[-+]\d\d:\d\d)?$"
)
_ISO_DURATION = r"-?p(?:\d+[wd])*(?:t(?:\d+(?:\.\d+)?[hms])+)?"


def read_dates(texts: pd.Series) -> dict[str, Array]:
    """Days since 1970, with the day first and with the month first."""
    if not any_matches(texts, _HAS_YEAR):
        return dict.fromkeys(("dmy", "mdy"), np.full(len(texts), np.nan))
    texts = _in_plain_form(texts.mask(texts == _LAST_SERIAL, "9999-12-31"))
    plain = texts.where(texts.str.fullmatch(_PLAIN_DATE))
    known = _days(plain, "ISO8601")
    known = np.where(np.isnan(known), _days(plain.where(np.isnan(known)), "mixed"), known)
    serials = texts.where(texts.str.fullmatch(r"[0-9]{4,5}(?:[.,][0-9]+)?")).str.replace(",", ".").astype(np.float64)
    known = np.where(serials.between(*_SERIALS), serials - _SERIAL_OF_1970, known)
    short = texts.where(texts.str.fullmatch(_SHORT_DATE))
    if short.isna().all():
        return {"dmy": known, "mdy": known}
    readings = {}
    for order, year_first in (("dmy", r"\3-\2-\1"), ("mdy", r"\3-\1-\2")):
        # Dots are only ever written day first.
        dates = short if order == "dmy" else short.where(~short.str.match(r"\d+\."))
        dates = dates.str.replace(r"^(\d+)\D+(\d+)\D+(\d{4})", year_first, regex=True)
        # The date alone is read strictly, as the flexible parser would swap an impossible month.
        possible = ~np.isnan(_days(dates.str.replace(r"[, t].*", "", regex=True), "%Y-%m-%d"))
        readings[order] = np.where(possible, _days(dates.where(possible), "mixed"), known)
    return readings


def read_times(texts: pd.Series) -> Array:
    """Seconds: since midnight for 1:30 pm, and in all for 36:10:00, 3 days 04:00:00 or PT90M."""
    seconds = np.full(len(texts), np.nan)
    if not any_matches(texts, r"\d:\d|\d day|^-?pt?\d"):
        return seconds
    on_clock = (texts.str.fullmatch(_CLOCK) & texts.str.contains(r"\d:\d|\d day")).to_numpy(bool)
    if on_clock.any():
        parts = texts[on_clock].str.extract(_CLOCK)
        numbers = parts[["days", "hours", "minutes", "seconds"]].replace("", None).astype(np.float64).fillna(0)
        hours = numbers["hours"].mask(parts["half"].isin(["a", "p"]), numbers["hours"] % 12)
        hours += 12 * (parts["half"] == "p")
        clock = 3600 * hours + 60 * numbers["minutes"] + numbers["seconds"]
        seconds[on_clock] = 86_400 * numbers["days"] + clock.mask(parts["sign"] == "-", -clock)
    iso = (texts.str.fullmatch(_ISO_DURATION) & texts.str.contains(r"\d")).to_numpy(bool)
    if iso.any():
        seconds[iso] = pd.to_timedelta(texts[iso].str.upper(), errors="coerce").dt.total_seconds()
    return seconds


def _in_plain_form(texts: pd.Series) -> pd.Series:
    needs_none = rf"[\d.,]*|{_SHORT_DATE}|\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME}"
    candidates = texts.str.contains(_HAS_YEAR).to_numpy(bool) & ~texts.str.fullmatch(needs_none).to_numpy(bool)
    if not candidates.any():
        return texts
    cells = pa.array(texts.array[candidates])
    for form, plain in _REWRITES:
        cells = pc.replace_substring_regex(cells, form, plain)
    rewritten = pd.Series(pd.array(pc.utf8_trim_whitespace(cells), dtype=TEXT), texts.index[candidates])
    if (weekly := rewritten.str.fullmatch(_WEEK)).any():
        days = rewritten[weekly].str.replace(_WEEK, r"\1-\2-\3", regex=True).str.replace(r"-$", "-1", regex=True)
        rewritten[weekly] = pd.to_datetime(days, format="%G-%V-%u", errors="coerce").dt.strftime("%Y-%m-%d").fillna("")
    if (spans := rewritten.str.fullmatch(_TWO_YEARS)).any():
        rewritten[spans] = [_first_of_two_years(text) for text in rewritten[spans]]
    return texts.mask(candidates, rewritten)


def _first_of_two_years(text: str) -> str:
    """A school or financial year, such as 2012/13. It stands in December, where 2011/12 is read as a month anyway."""
    first = int(text[:4])
    return f"{first}-12-01" if str(first + 1).endswith(text[5:]) else text


def _days(dates: pd.Series, layout: str) -> Array:
    if dates.isna().all():
        return np.full(len(dates), np.nan)
    # Digits beyond microseconds would make pandas count in nanoseconds, which end in the year 2262.
    dates = dates.str.replace(r"(\.\d{6})\d+", r"\1", regex=True).str.upper()
    # Before standard time, a zone's offset has seconds, which pandas writes and cannot read.
    dates = dates.str.replace(r"(:\d\d(?:\.\d+)?[-+]\d\d:\d\d):\d\d$", r"\1", regex=True)
    parsed = pd.to_datetime(dates, format=layout, errors="coerce", utc=True)
    return np.asarray((parsed - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds(), np.float64) / 86_400
