"""Read text such as 1991-05-31 as dates, for Python and the shell alike."""

import pandas as pd

from synthlib.errors import warn

_DAY = r"\d{4}-\d\d-\d\d"
_OFFSET = r":\d\d(?:\.\d+)? ?(Z|[-+]\d\d(?::?\d\d)?)$"
_SAMPLE = 1000  # records, which tell most columns of labels from dates


def read_dates(name: str, column: pd.Series, convert: bool) -> pd.Series:
    """Return dates if the column is to be converted, and warn if it matters that it is not.

    Times with offsets are always converted: as text they neither sort nor compare.
    """
    if convert and isinstance(column.dtype, pd.PeriodDtype):
        return pd.Series(column.dt.to_timestamp())
    sample = column.iloc[:: len(column) // _SAMPLE + 1].dropna()
    sample = (sample if len(sample) else column.dropna()).astype(str)
    if 2 * sample.str.match(_DAY).sum() <= len(sample):
        return column
    if not (convert or sample.str.extract(_OFFSET)[0].notna().any()):
        counts = column.value_counts()
        if len(column) >= 10 and (counts == 1).any():
            warn(
                f"Column {name!r} holds dates as text, and trees would republish the rare "
                f"ones as labels. Set dates=True, or list the column in the option text."
            )
        return column
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct.astype(str))
    offsets = text.str.extract(_OFFSET)[0]
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    zoned = offsets.notna().mean() > 0.5
    odd = times.isna() | ~text.str.match(_DAY) | (offsets.notna() != zoned)
    if odd.any():
        place = column.index[(codes == odd.argmax()).argmax()]
        warn(
            f"In column {name!r}, {column.index.name} {place}, {text[odd].iloc[0]!r} is not "
            f"a date like the others, so all are read as labels. Mend it, or list it in "
            f"the option missing; or list the column in the option text."
        )
        return column
    # Offsets that differ, as across summer time, name no zone. Those times stay in UTC.
    if offsets.nunique() < 2:
        times = times.dt.tz_convert(pd.Timestamp(text[0]).tz)
    return pd.Series(times.array.take(codes, allow_fill=True), column.index)
