from benchmarks.speed.updates import compare


def test_a_model_whose_rows_are_all_replaced_by_updates_stays_small_and_as_good_as_a_new_fit():
    figures = compare(updates=3, days_each=5)
    first, updated, anew = (figures[name] for name in ("never_updated", "updated", "new_fit"))
    assert updated["bytes"] < 1.2 * first["bytes"]
    assert updated["found"] == anew["found"] == figures["faults"]
    assert updated["other_events"] <= anew["other_events"]
