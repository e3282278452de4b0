import numpy as np
import pandas as pd
import pytest

from benchmarks.accuracy import leaderboard
from tests.toy import waves

# What TSB-AD 1.5's `get_metrics` gives for the labels and scores below.
REFERENCE = {
    "AUC-PR": 0.5419,
    "AUC-ROC": 0.8376,
    "VUS-PR": 0.5507,
    "VUS-ROC": 0.8607,
    "Standard-F1": 0.5359,
    "PA-F1": 0.9884,
    "Event-based-F1": 0.9167,
    "R-based-F1": 0.4950,
    "Affiliation-F": 0.9051,
}


def test_the_columns_are_tsb_ad_s():
    labels = np.zeros(600, bool)
    labels[100:130] = labels[300:305] = labels[450:500] = True
    scores = np.random.default_rng(0).normal(size=600) + 1.5 * labels
    assert leaderboard.columns(labels, scores, 10) == pytest.approx(REFERENCE, abs=1e-4)


@pytest.mark.xdist_group("harnesses")
def test_the_command_writes_a_line_for_each_file_once(tmp_path):
    table = pd.DataFrame(waves(900)).assign(Label=0)
    table.iloc[750:760, [1, 3]] = 6, 1
    (folder := tmp_path / "files").mkdir()
    table.to_csv(folder / "001_tr_600_1st_750.csv", index=False)
    for _ in range(2):
        leaderboard.main([str(folder), "--out", str(tmp_path / "out.csv")])
    (line,) = pd.read_csv(tmp_path / "out.csv").to_dict("records")
    assert list(line) == ["file", "Time", *REFERENCE] and line["AUC-ROC"] > 0.95
