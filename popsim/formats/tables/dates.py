"""A column of dates, whose other cells show whether 3/4/2020 is in March or in April."""

import datetime
import functools
import re
from collections.abc import Iterable

from popsim.errors import InputError
from popsim.formats.text import excerpt

# After each separator has become a space. A year has four digits, unless its month has a name.
ISO = "%Y %m %d"
FORMS = [ISO, "%Y %m", "%d %m %Y", "%m %d %Y", "%Y %b %d", "%d %b %y", "%b %Y", "%B %Y"]
FORMS += ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"]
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


def read_dates(texts: Iterable[str]) -> dict[str, float | None]:
    """Each text's day, in the form that suits most of them."""
    texts = list(dict.fromkeys(texts))
    forms = [form for form in FORMS if any(day_of(text, form) for text in texts[:20])]
    readings = [{text: day_of(text, form) for text in texts} for form in forms]
    counts = [sum(day is not None for day in days.values()) for days in readings]
    if not readings:
        raise InputError(f"has {excerpt(texts[0])}, which is no clear date. Write 2020-03-31.")
    best, *others = (days for days, n in zip(readings, counts, strict=True) if n == max(counts))
    for text in (text for days in others for text in texts if days[text] != best[text]):
        cause = f"has {excerpt(text)}, in which either the day or the month may come first."
        raise InputError(f"{cause} Write the dates as 2020-03-31.")
    return best
