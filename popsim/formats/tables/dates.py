"""A column of dates, whose other cells show whether 3/4/2020 is in March or in April."""

import datetime
import functools
import re
from collections.abc import Collection, Iterable

from popsim.errors import InputError

# After each separator has become a space. A year has four digits, unless its month has a name.
ISO, SHORT_YEAR = "%Y %m %d", "%d %b %y"
FORMS = [ISO, "%Y %m", "%d %m %Y", "%m %d %Y", "%Y %b %d", SHORT_YEAR, "%b %Y", "%B %Y"]
FORMS += ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"]
# Years of two digits are put from 1969 to 2068. Dates further apart than this straddle those ends.
LONGEST_SHORT_SPAN = 90 * 365.25
_SEASON = re.compile(r"\d\d(\d\d)[-/](\d\d)")
_CLOCK = re.compile(r"[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?:Z|([-+]\d\d):?(\d\d))?$")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{4}[-/]\d\d?|(?:\d+\W+)?[A-Za-z]{3,9}\W+[\d, -]+"
)


def looks_like_date(text: str) -> bool:
    date = _CLOCK.sub("", text)
    is_numeric = not any(map(str.isalpha, date))
    return bool(_DATE.fullmatch(date)) and (is_numeric or any(day_of(date, form) for form in FORMS))


@functools.lru_cache(maxsize=4096)
def day_of(text: str, form: str = ISO) -> float | None:
    """Counted in days, from a fixed one long ago. None if it does not have this form."""
    share = 0.0
    if clock := _CLOCK.search(text):
        hours, minutes, seconds, zone, zone_minutes = (float(part or 0) for part in clock.groups())
        minutes -= zone_minutes * (-1 if (clock[4] or "").startswith("-") else 1)
        share, text = (hours - zone + minutes / 60 + seconds / 3600) / 24, text[: clock.start()]
    try:
        return datetime.datetime.strptime(re.sub(r"[-/., ]+", " ", text), form).toordinal() + share
    except ValueError:
        return None


def are_seasons(texts: Collection[str]) -> bool:
    """Whether they are like the winters 2002-03 and 2003-04, which would pass for months."""
    matches = list(map(_SEASON.fullmatch, set(texts)))
    return len(matches) > 1 and all(m and int(m[2]) == int(m[1]) + 1 for m in matches)


def read_dates(texts: Iterable[str]) -> dict[str, float | None]:
    """Each text's day, in the form that suits most of them. A refusal is `at` one of the texts."""
    texts = list(dict.fromkeys(texts))
    forms = [form for form in FORMS if any(day_of(text, form) for text in texts[:20])]
    readings = [{text: day_of(text, form) for text in texts} for form in forms]
    counts = [sum(day is not None for day in days.values()) for days in readings]
    if not readings:
        raise InputError("which is no clear date. Write 2020-03-31.", (texts[0],))
    best, *others = (days for days, n in zip(readings, counts, strict=True) if n == max(counts))
    advice = "Write the dates as 2020-03-31."
    for text in (text for days in others for text in texts if days[text] != best[text]):
        raise InputError(f"in which either the day or the month may come first. {advice}", (text,))
    known = {day: text for text, day in best.items() if day is not None}
    if SHORT_YEAR in forms and max(known) - min(known) > LONGEST_SHORT_SPAN:
        raise InputError(f"whose century is unclear. {advice}", (known[max(known)],))
    return best
