"""Channels that a few others predict closely, as a load predicts the flow of its coolant."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.scoring.band.parts.arrays import core_spread, product
from jaxtsad.scoring.band.parts.tails import BOUND

MOST_RELATED = 8
_MOST_PARTNERS = 3
_TIGHT = 0.4  # The most of a channel's spread that a relation may leave, in each half of the rows.
_USEFUL = 0.95  # The most of the remaining variance that one more partner may leave.
_LEAST_ROWS, _SAMPLED_ROWS = 100, 4096


class Relations(NamedTuple):
    """Each field is (channels, relations). A relation that is not used is all zeros.

    Attributes:
        owner: one-hot, the channel that it predicts.
        weights: of its partners' errors.
    """

    owner: Any
    weights: Any

    def beside(self, errors: Any, observed: Any) -> tuple[Any, Any]:
        """The channels' errors and marks of observed cells, followed by the relations'."""
        xp, terms = errors.__array_namespace__(), self.owner - self.weights
        whole = product(~observed, (terms != 0).astype(np.float32)) == 0
        return xp.concat([errors, product(errors, terms)], axis=1), xp.concat([observed, whole], axis=1)

    def merge(self, errors: Any, observed: Any, band: dict[str, Any]) -> dict[str, Any]:
        """The columns' bands as the channels'. A channel takes its relation's while that can be trusted."""
        xp, channels = errors.__array_namespace__(), len(self.owner)
        own = {name: part[:, :channels] for name, part in band.items()}
        related = {name: part[:, channels:] for name, part in band.items()}
        trusted = observed[:, channels:] & self._trusted(abs(own["departures"]), abs(related["departures"]))
        used, predicted = product(trusted, self.owner.T) > 0, product(errors[:, :channels], self.weights)
        related |= {name: related[name] + predicted for name in ("expected", "lower", "upper")}
        merged = {name: xp.where(used, product(related[name], self.owner.T), own[name]) for name in own}
        return merged | {"accepted": own["accepted"] | (product(related["accepted"], self.owner.T) > 0)}

    def _trusted(self, of_channels: Any, of_relations: Any) -> Any:
        """(rows, relations), from the sizes of the departures.

        A relation is not trusted if a partner is outside its own band, or if a relation that shares a channel
        is further off. So one channel's trouble is not blamed on another. Nor is it if its channel is further
        outside its own band, so a fault that moves several together still shows.
        """
        xp, partners = of_channels.__array_namespace__(), (self.weights != 0).astype(np.float32)
        linked = product((self.owner + partners).T, self.owner + partners) > 0
        of_owner = product(of_channels, self.owner)
        guilt = of_relations * (1 + 0.1 * of_owner)  # The second factor breaks a near tie between partners.
        outdone = (guilt[:, :, None] * linked).max(1) > xp.maximum(guilt, BOUND)
        partner_off = product(of_channels > BOUND, partners) > 0
        return ~outdone & ~partner_off & (of_owner <= xp.maximum(of_relations, BOUND))


def _partners(covariance: np.ndarray, channel: int) -> list[int]:
    """The few channels that best predict one, chosen one at a time."""
    left, chosen = covariance.copy(), []
    for _ in range(_MOST_PARTNERS):
        gains = left[channel] ** 2 / (np.diag(left) + 1e-3 * np.diag(covariance) + 1e-12)
        gains[channel] = 0
        best = int(gains.argmax())
        if gains[best] <= (1 - _USEFUL) * left[channel, channel] + 1e-4 * covariance[channel, channel]:
            break
        chosen.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
    return chosen


def fit_relations(errors: np.ndarray) -> Relations | None:
    """The tightest relations among (rows, channels) errors, if any is tight."""
    if len(errors) < _LEAST_ROWS:
        return None
    errors = errors[:: -(-len(errors) // _SAMPLED_ROWS)].astype(np.float64)
    spread = core_spread(errors)
    errors = errors[(np.abs(errors) <= 6 * errors.std(0)).all(1)]  # A shared spike is no relation.
    if len(errors) < _LEAST_ROWS / 2:
        return None
    covariance, found = errors.T @ errors, []
    for channel in np.flatnonzero(spread > 0).tolist():
        if partners := _partners(covariance, channel):
            weights = np.linalg.lstsq(errors[:, partners], errors[:, channel])[0]
            pairs = np.column_stack([errors[:, channel] - errors[:, partners] @ weights, errors[:, channel]])
            halves = np.array([core_spread(half) for half in np.array_split(pairs, 2)]) + 1e-9
            if (share := (halves[:, 0] / halves[:, 1]).max()) < _TIGHT:
                found.append((share, channel, partners, weights))
    if not found:
        return None
    owner, table = np.zeros((2, len(spread), min(len(spread), MOST_RELATED)), np.float32)
    for number, (_, channel, partners, weights) in enumerate(sorted(found)[:MOST_RELATED]):
        owner[channel, number], table[partners, number] = 1, weights
    return Relations(owner, table)
