import numpy as np
import pytest

from jaxtsad.scoring.band.parts.relations import Relations

# The third channel is the sum of the other two, so a fault in any one breaks all three relations alike.
SUM = Relations(np.eye(3, dtype=np.float32), np.float32([[0, -1, 1], [-1, 0, 1], [1, 1, 0]]))


@pytest.mark.parametrize("faulty", range(3))
def test_a_broken_relation_is_blamed_on_the_channel_that_is_furthest_from_its_own_usual_value(faulty):
    departures = np.float32([[0.3, 0.3, 0.3, 64, -66, 65]])
    departures[0, faulty] = 2.5
    band = dict.fromkeys(("expected", "lower", "upper"), 0 * departures)
    band |= {"departures": departures, "accepted": departures > np.inf}
    merged = SUM.merge(0 * departures, departures != 0, band)["departures"]
    assert (np.abs(merged[0]) > 3).tolist() == [channel == faulty for channel in range(3)]
