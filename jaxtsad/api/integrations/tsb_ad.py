"""A runner in the form that the TSB-AD benchmark calls."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxtsad.api.fitting import fit


def run_tsb_ad(data_train: ArrayLike, data_test: ArrayLike, **HP: Any) -> np.ndarray:
    """Fits a detector and scores a series, as TSB-AD's semi-supervised runners do.

    Args:
        data_train: (rows, channels) normal rows.
        data_test: (rows, channels) rows to score. They begin with `data_train`, as in TSB-AD, or follow it.
        **HP: arguments of `fit`, such as `method` or `seed`; or settings by dotted key.

    Returns:
        (rows,) scores of `data_test`. A larger one is more anomalous.

    Examples:
        >>> jaxtsad.run_tsb_ad(train, np.concatenate([train, test]), seed=1).shape
        (3000,)
    """
    train, test = np.asarray(data_train), np.asarray(data_test)
    settings = {key: HP.pop(key) for key in list(HP) if "." in key or key == "window"}
    overrides = {**(HP.pop("overrides", None) or {}), **settings}
    detector = fit(train, overrides=overrides, **{"progress": False, **HP})
    starts_alike = np.array_equal(test[: len(train)], train, equal_nan=True)
    return detector.score(test, first_row=0 if starts_alike else None).scores
