import functools
import hashlib
import http.server
import threading
import zipfile

import pytest

from jaxtsad import InputError
from jaxtsad.io.datasets import DATASETS, download, load_dataset
from tests.io.datasets.test_layouts import PUBLISHED


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The zip file that a server on loopback gives as SMD. Every set points there."""
    (site := tmp_path / "site").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/smd.zip"
        for name, dataset in DATASETS.items():
            archives = tuple(archive._replace(url=url) for archive in dataset.archives)
            monkeypatch.setitem(DATASETS, name, dataset._replace(archives=archives))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("JAXTSAD_DATA", str(tmp_path / "cache"))
        with zipfile.ZipFile(site / "smd.zip", "w") as zipped:
            for name, text in (PUBLISHED["smd"] | {"smd/main.py": "", "smd/LICENSE": "MIT"}).items():
                zipped.writestr(name, text)
        yield site / "smd.zip"
        server.shutdown()


def test_the_data_and_its_licence_arrive_once(served):
    folder = download("smd")
    served.unlink()
    assert download("smd") == folder
    assert [case.name for case in load_dataset("smd")] == ["machine-1-1"]
    assert sorted(path.name for path in folder.glob("*/*")) == ["LICENSE", "ServerMachineDataset"]


@pytest.mark.parametrize(
    "damage", [lambda path: path.unlink(), lambda path: path.write_bytes(b"PK cut short")]
)
def test_a_failed_download_leaves_nothing(served, tmp_path, damage):
    damage(served)
    with pytest.raises(InputError, match=r"cannot download http://127\.0\.0\.1"):
        download("smd")
    assert not list((tmp_path / "cache").iterdir())


def test_an_archive_without_the_data_is_refused(served, tmp_path):
    with pytest.raises(InputError, match="no longer holds data/"):
        download("skab")
    assert not list((tmp_path / "cache").iterdir())


def test_closed_sets_and_other_files_are_left_alone(served, tmp_path):
    with pytest.raises(InputError, match="on application"):
        download("wadi")
    (tmp_path / "smd").mkdir()
    (tmp_path / "smd/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        download("smd", tmp_path)


def test_known_bytes_are_checked(served, tmp_path, monkeypatch):
    def expect(path, content):
        archive = DATASETS["smd"].archives[0]._replace(checksums={path: hashlib.sha256(content).hexdigest()})
        monkeypatch.setitem(DATASETS, "smd", DATASETS["smd"]._replace(archives=(archive,)))

    for path, message in (("LICENSE", "does not match its checksum"), ("absent", "is missing")):
        expect(path, b"GPL")
        with pytest.raises(InputError, match=f"{path} {message}"):
            download("smd")
        assert not list((tmp_path / "cache").iterdir())
    expect("LICENSE", b"MIT")
    assert any(download("smd").iterdir())


def test_the_checksums_are_those_of_the_files_that_are_read(data_dir):
    files = (data_dir / "neurips-ts").glob("*/*.npy")
    assert DATASETS["neurips-ts"].archives[0].checksums == {
        f"DiffusionAE/processed/{path.parent.name}/{path.name}": hashlib.sha256(path.read_bytes()).hexdigest()
        for path in files
    }
