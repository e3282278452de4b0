import pandas as pd

from tests.api.integrations.pytorch.recorded import CASES, FOLDER, training_rows


def test_a_checkpoint_becomes_a_model_that_scores(run, tmp_path):
    rows, model = tmp_path / "rows.csv", tmp_path / "model"
    pd.DataFrame(training_rows(3), columns=list("abc")).to_csv(rows, index=False)
    settings = [f"--set={key}={value}" for key, value in CASES["ddmt"][3].items()]
    command = ("from-torch", FOLDER / "ddmt.pth", rows, "--out", model, *settings)
    assert "is a key of DDMT" in run(*command, "--method", "deanomaly", code=2).stderr and not model.exists()
    assert "leave out --by" in run(*command, "--by", "a", code=2).stderr
    assert "saved ddmt" in run(*command).stderr
    assert len(run("score", model, rows).stdout.splitlines()) == 1 + len(training_rows(3))
