import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io.datasets import Cause, load_dataset, series_names
from jaxtsad.io.datasets.pickles import read_array

VALUES = np.arange(12, dtype=np.float32).reshape(6, 2)
LABELS = np.array([0, 0, 1, 1, 0, 0])


def write(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        elif path.suffix == ".pkl":
            path.write_bytes(pickle.dumps(content))
        else:
            np.save(path, content)


def table(header, line):
    """Six lines with VALUES in them. A line's text may use a, b, its number i, and its label."""
    cells = [{"a": a, "b": b, "i": i, "label": LABELS[i]} for i, (a, b) in enumerate(VALUES)]
    rows = [line(**row) if callable(line) else line.format(**row) for row in cells]
    return "\n".join([*header, *rows]) + "\n"


def swat_line(a, b, i, label):
    return f" 28/12/2015 10:00:0{i} AM,{a},{b},{'Attack' if label else 'Normal'}"


def wadi_line(a, b, i, label):
    return f"{i + 1},10/9/2017,6:00:0{i}.000 PM,{a},{b},{-1 if label else 1}"


DATES = np.array([[f"2022-01-01 00:0{minute}:00"] for minute in range(6)], object)
PSM = table(["timestamp_(min),feature_0,feature_1"], "{i}.0,{a},{b}")
SWAT = table([",P1,P1,", " Timestamp,FIT101, LIT101 ,Normal/Attack"], swat_line)
PUBLISHED = {
    "smd": {
        "smd/ServerMachineDataset/train/machine-1-1.txt": table([], "{a},{b}"),
        "smd/ServerMachineDataset/test/machine-1-1.txt": table([], "{a},{b}"),
        "smd/ServerMachineDataset/test_label/machine-1-1.txt": table([], "{label}"),
        "smd/ServerMachineDataset/interpretation_label/machine-1-1.txt": "2-4:2\n",
    },
    "asd": {
        "asd/data/processed/omi-1_train.pkl": VALUES,
        "asd/data/processed/omi-1_test.pkl": VALUES,
        "asd/data/processed/omi-1_test_label.pkl": LABELS,
        "asd/data/processed/machine-1-1_train.pkl": VALUES,
        "asd/data/interpretation_label/omi-1.txt": "2-3:2\n",
    },
    "smap-channels": {
        "nasa/labeled_anomalies.csv": 'chan_id,spacecraft,anomaly_sequences\nP-2,SMAP,"[[3, 3]]"\n'
        'P-2,SMAP,"[[2, 2]]"\nP-3,SMAP,"[[0, 1]]"\n',
        "nasa/train/P-2.npy": VALUES,
        "nasa/test/P-2.npy": VALUES,
    },
    "psm": {
        "PSM/train.csv": PSM.replace("2.0,3.0", "2.0,"),
        "PSM/test.csv": PSM,
        "PSM/test_label.csv": table(["timestamp_(min),label"], "{i}.0,{label}"),
    },
    "swat": {"swat/SWaT_Dataset_Normal_v1.csv": SWAT, "swat/SWaT_Dataset_Attack_v0.csv": SWAT},
    "wadi": {
        "wadi/WADI_14days_new.csv": table(["Row,Date,Time,A,B"], "{i},9/25/2017,6:00:0{i}.000 PM,{a},{b}"),
        "wadi/WADI_attackdataLABLE.csv": table(
            ['Row ,Date ,Time,A,B,"Attack LABLE (1:No Attack, -1:Attack)"'], wadi_line
        ),
    },
    "gcp": {
        "service0_train.pkl": VALUES,
        "service0_test.pkl": VALUES,
        "service0_test_label.pkl": LABELS,
    },
    "d3r": {
        **{f"d3r/SMD/SMD_{split}_data.npy": VALUES for split in ("train", "test")},
        **{f"d3r/SMD/SMD_{split}_date.npy": DATES for split in ("train", "test")},
        "d3r/SMD/SMD_test_label.npy": LABELS[:, None],
    },
    "tsb-ad": {
        "tsb-ad/001_X_id_1_Sensor_tr_2_1st_4.csv": table(["a,b,Label", "7,7,0", "8,9,0"], "{a},{b},{label}")
    },
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_layouts(name, tmp_path):
    write(tmp_path, PUBLISHED[name])
    (case,) = load_dataset(name, tmp_path)
    np.testing.assert_array_equal(case.test.values, VALUES)
    np.testing.assert_array_equal(case.labels, LABELS)
    assert case.train.columns == case.test.columns
    assert case.causes == ((Cause(2, 4, (1,)),) if name in ("smd", "asd") else ())
    assert (case.test.times is not None) == (name in ("asd", "swat", "wadi", "d3r"))


def test_nab_windows_come_from_its_label_file(tmp_path):
    frame = pd.DataFrame({"timestamp": pd.date_range("2014-01-01", periods=20), "value": np.sin(range(20))})
    windows = {"real/taxi.csv": [["2014-01-10 00:00:00.000000", "2014-01-12 00:00:00.000000"]]}
    files = {
        "data/real/taxi.csv": frame.to_csv(index=False),
        "labels/combined_windows.json": json.dumps(windows),
    }
    write(tmp_path / "nab", files)
    (case,) = load_dataset("nab", tmp_path)
    assert (len(case.train), np.flatnonzero(case.labels).tolist()) == (3, [6, 7, 8])


@pytest.mark.parametrize(
    ("name", "series", "train", "test", "anomalous"),
    [
        ("smd", "machine-1-6", (23688, 38), 23689, 3708),
        ("asd", "omi-1", (8640, 19), 4320, 441),
        ("msl", "MSL", (58317, 55), 73729, 7766),
        ("neurips-ts", "point_global", (20000, 5), 20000, 1147),
        ("skab", "valve1-0", (400, 8), 747, 401),
        ("nab", "nyc_taxi", (750, 1), 9570, 1035),
    ],
)
def test_real_files(data_dir, name, series, train, test, anomalous):
    (case,) = load_dataset(name, data_dir, series)
    assert (case.train.values.shape, len(case.test), case.labels.sum()) == (train, test, anomalous)
    assert all(case.labels[cause.start : cause.stop].all() for cause in case.causes[:3])


def test_what_is_missing_or_wrong_is_named(tmp_path):
    assert series_names("swat", tmp_path) == []
    with pytest.raises(InputError, match=r"itrust.*on application"):
        load_dataset("swat", tmp_path)
    with pytest.raises(InputError, match="did you mean 'smd'"):
        load_dataset("smdd", tmp_path)
    write(tmp_path, PUBLISHED["gcp"] | {"service0_test_label.pkl": LABELS[1:]})
    with pytest.raises(InputError, match="5 labels"):
        list(load_dataset("gcp", tmp_path))


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_arrays_unpickle_under_every_protocol(protocol, tmp_path):
    (path := tmp_path / "array.pkl").write_bytes(pickle.dumps(np.asfortranarray(VALUES), protocol))
    np.testing.assert_array_equal(read_array(path), VALUES)


@pytest.mark.parametrize("suffix", [".pkl", ".npy"])
def test_a_pickle_runs_no_code(suffix, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    write(tmp_path, {f"array{suffix}": np.array([MakesFolder()])})
    with pytest.raises(InputError, match=r"not a plain NumPy array.*mkdir"):
        read_array(tmp_path / f"array{suffix}")
    assert not (tmp_path / "ran").exists()
