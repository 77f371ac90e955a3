"""The words by which a column's name tells what it is for.

A name alone never decides: the column's values must fit too.
"""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CLOCK_WORDS = _words(
    "time times timestamp timestamps stamp ts t datetime date clock epoch unix unixtime utc "
    "elapsed uptime runtime zeit zeitstempel uhrzeit datum temps heure tiempo hora fecha tempo "
    "tijd tid czas время 时间 時間 時刻 시간"
)
DATE_WORDS = _words("date datetime datum fecha")
COUNTER_WORDS = _words(
    "counter count cnt ctr packet pkt sample samples index idx frame seq sequence record row line "
    "scan tick ticks number num no nr n i id # unnamed"
)
AMBIGUOUS_WORDS = _words("t ts tempo s h d min mins count cnt n i id")
"""Words of clocks and counters that just as often name a measurement."""
LABEL_WORDS = _words(
    "label labels class target truth annotation anomaly changepoint outlier fault attack activity "
    "state status stage phase mode event marker trigger flag flags qc qa quality valid is has id "
    "subject participant user trial session"
)
SERIES_WORDS = _words(
    "id sensor device station site location node channel tag type name parameter variable metric "
    "subject participant patient user trial run series machine"
)
CHANNEL_DIMENSIONS = _words("axis axes xyz component components channel channels chan")
