"""The times that a caller of the pure scorer gives for its rows."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.io.infer.dates import dates_from_stamps, dates_from_text


def dates_or_numbers(times: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Row numbers, or dates in UTC with the offsets that they were written with."""
    if isinstance(times, Series) and times.times is not None:
        return times.times, times.utc_offsets
    wanted = "a clock is made from dates, or from whole row numbers, one for each row"
    if isinstance(times, Series) or np.ndim(times) != 1:
        raise InputError(wanted)
    if (index := pd.Index(times)).hasnans or index.dtype.kind in "fbm":
        raise InputError(wanted)
    if index.dtype.kind in "iu":
        return index.to_numpy(), None
    try:
        in_utc = pd.to_datetime(index, utc=True, format="ISO8601").tz_localize(None).to_numpy()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{wanted}: pass `jaxtsad.read_series(...)`, which parses other spellings"
        ) from error
    if index.dtype.kind == "M":
        return in_utc, dates_from_stamps(index.to_series()).offsets
    return in_utc, dates_from_text(pd.Series(index.astype(str)), None, "row {}".format).offsets
