"""The units of time, and how they are spelt in files and in the attribute ``units``."""

from xcpd._core import arguments

SECOND = 10**9
"""In nanoseconds, as are the next five."""
MILLISECOND, MICROSECOND = SECOND // 10**3, SECOND // 10**6
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
_MONTH = round(arguments.seconds("a month", "1M")) * SECOND

# "m" is left out because it is the metre. The two micros are the micro sign and the Greek letter.
_SPELLINGS = {
    1: ("ns", "nsec nano nanosec nanosecond"),
    MICROSECOND: ("us µs μs micros", "usec µsec μsec microsec microsecond"),
    MILLISECOND: ("ms millis", "msec millisec millisecond"),
    SECOND: ("s", "sec second"),
    MINUTE: ("", "min minute"),
    HOUR: ("h", "hr hour"),
    DAY: ("d", "day"),
    7 * DAY: ("", "wk week"),
    _MONTH: ("", "month"),
    365 * DAY: ("", "common_year"),
    12 * _MONTH: ("", "yr year"),
}
"""For each unit, its symbols, and then the words that may take a plural s."""

NANOSECONDS_BY_SPELLING = {
    spelling: size
    for size, (symbols, words) in _SPELLINGS.items()
    for spelling in (*symbols.split(), *words.split(), *(f"{word}s" for word in words.split()))
}
"""A unit's usual symbol comes before its other spellings."""
