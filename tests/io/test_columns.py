import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io import ReadOptions, match_columns, read_labels, read_matching, read_series
from jaxtsad.io.writing import write_csv
from tests.io.clean import CHANNELS, FRAME, LABELS, NAMES, ROWS, TEXT, VALUES, assert_clean, joined

WORDS = [
    ("0", "1"),
    ("0.0", "1.0"),
    ("False", "TRUE"),
    ("no", "yes"),
    ("Normal", "A ttack"),
    ("1", "-1"),
    ("", "2"),
]


@pytest.mark.parametrize("name", ["Label", "anomaly", "is_anomaly", " Normal/Attack", "class"])
@pytest.mark.parametrize("words", WORDS[:-1])
def test_a_label_column_is_no_channel(read, name, words):
    frame = FRAME.assign(label=np.take(words, LABELS), changepoint=0).rename(columns={"label": name})
    assert_clean(read(frame))


@pytest.mark.parametrize("words", [*WORDS[:-1], ("normal", "anomaly")])
@pytest.mark.parametrize("header", [[], ["anomaly"]])
def test_a_file_of_labels(write, words, header):
    path = write(joined(*header, *np.take(words, LABELS)))
    np.testing.assert_array_equal(read_labels(path, ROWS), LABELS)


def test_labels_from_elsewhere(write):
    per_channel = np.stack([LABELS, np.zeros(ROWS)], 1)
    counted = pd.DataFrame({"timestamp_(min)": range(ROWS), "truth": LABELS})
    for source in (LABELS, list(LABELS), per_channel, FRAME, read_series(FRAME), write(counted)):
        np.testing.assert_array_equal(read_labels(source), LABELS)


def test_empty_labels_are_normal_and_counted(read, caplog):
    assert_clean(read(FRAME.assign(label=np.take(WORDS[-1], LABELS))))
    assert "took 21 empty labels for normal" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n1\n", "has 2 labels for 3 rows"),
        ("0\n0.5\n1\n", "line 2, column '0': '0.5' is not a label"),
        ("label\nnormal\nmaybe\nattack\n", "line 3, column 'label': 'maybe' is not a label"),
        ("-1\n-1\n1\n", "-1 can mean normal or anomalous"),
        (CHANNELS, "no label column .* --label-column"),
    ],
)
def test_bad_labels(write, content, message):
    with pytest.raises(InputError, match=message):
        read_labels(write(content), 3)


def test_an_unreadable_label_column_still_stays_from_the_model(read, caplog):
    series = read(FRAME.assign(label=0.37))
    assert (series.columns, series.labels) == (NAMES, None)
    assert "--label-column none" in caplog.text


def test_options_override_the_guesses(read, refusal):
    frame = FRAME.rename(columns={"label": "state"}).assign(host="web-1")
    assert read(frame).columns == (*NAMES, "state")
    assert_clean(read(frame, label_column="STATE", drop=["host"]))
    assert read(frame, columns=["load,Flow Rate"]).columns == ("load", "flow rate")
    assert read(TEXT, label_column="none").columns == (*NAMES, "label")
    assert read(CHANNELS, time_column="load").columns == NAMES[:2]
    assert read(CHANNELS.assign(time=range(ROWS)), time_column="none").columns == (*NAMES, "time")
    assert "did you mean 'load'?" in refusal(TEXT, drop=["laod"])
    assert "no channels" in refusal(TEXT, drop=NAMES)


def test_columns_are_matched_by_name(write, caplog):
    caplog.set_level("INFO", "jaxtsad")
    frame = FRAME.iloc[:, ::-1].rename(columns=lambda name: f" {name.upper()} ").assign(extra=1.5)
    assert_clean(match_columns(read_series(write(frame)), NAMES, named=True))
    assert_clean(read_matching(write(frame.assign(remark="checked")), NAMES, named=True))
    assert "ignored 'extra'\n" in caplog.text and "ignored 'extra', 'remark'" in caplog.text


def test_a_channel_of_the_model_is_never_taken_for_time_or_labels():
    frame = pd.DataFrame({"step": [1, 2, 3], "label": [0, 1, 0]})
    np.testing.assert_array_equal(read_matching(frame, ("step", "label"), named=True).values, frame)


def test_columns_without_names_are_matched_by_position():
    assert read_matching(VALUES, NAMES, named=True).values is VALUES
    with pytest.raises(InputError, match="has 2 channels, and the model expects 3"):
        read_matching(VALUES[:, :2], NAMES, named=True)


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="lacks 1 column of the model, 'load'"):
        read_matching(FRAME.drop(columns="load"), NAMES, named=True)


@pytest.mark.parametrize("options", [{"decimal": ";"}, {"encoding": "klingon"}, {"encoding": "hex"}])
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ReadOptions(**options)


def test_formulas_stay_text_in_what_we_write(tmp_path):
    frame = pd.DataFrame({"=a": [-1.5], "+b": ["-2"], "-c": ["=1+1"], "@d": [4]})
    write_csv(frame, path := tmp_path / "out.csv")
    assert path.read_text() == "'=a,'+b,'-c,'@d\n-1.5,-2,'=1+1,4\n"
    assert read_series(path, ReadOptions(drop=["-c"])).columns == ("=a", "+b", "@d")


def test_a_failed_write_leaves_the_earlier_file(write, monkeypatch):
    def fail(self, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    path = write("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises(InputError, match="No space left"):
        write_csv(FRAME, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]
