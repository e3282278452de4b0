import io

import fsspec
import pytest
from etils.epath import backend

from tests.toy import fit_toy, waves


@pytest.fixture(scope="session")
def old():
    return fit_toy(waves(600))


@pytest.fixture(scope="session")
def new(old):
    return old.with_params({name: 2 * weights for name, weights in old.params.items()})


class Bucket(fsspec.AbstractFileSystem):
    """An object store in memory: no folders, no renaming, no appending, and listings that go stale."""

    protocol = ("gs", "gcs", "s3")
    cachable = False

    def __init__(self):
        super().__init__()
        self.objects, self.listed = {}, None

    def invalidate_cache(self, path=None):
        self.listed = None

    def ls(self, path, detail=True, **_):
        if self.listed is None:
            self.listed = {key: len(content) for key, content in list(self.objects.items())}
        path, found = self._strip_protocol(path), {}
        for key, size in self.listed.items():
            if key == path or key.startswith(f"{path}/"):
                name = "/".join(key.split("/")[: path.count("/") + 2])
                found[name] = {"name": name, "size": size, "type": "file" if name == key else "directory"}
        if not found:
            raise FileNotFoundError(path)
        return list(found.values() if detail else found)

    def info(self, path, **_):
        first, path = self.ls(path)[0], self._strip_protocol(path)
        return first if first["name"] == path else {"name": path, "size": 0, "type": "directory"}

    def _open(self, path, mode="rb", **_):
        if mode == "rb":
            self.info(path)
            return io.BytesIO(self.objects[path])
        assert mode == "wb"
        upload = io.BytesIO()
        upload.close = lambda: self.objects.update({path: upload.getvalue()})
        return upload

    def _rm(self, path):
        self.objects.pop(path, None)

    def mv(self, *_, **__):
        pytest.fail("a bucket cannot rename")


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """Stands in for every bucket's client, so that none starts. Nothing may land in the working folder."""
    store = Bucket()
    monkeypatch.setattr(fsspec, "get_filesystem_class", lambda name: Bucket)
    monkeypatch.setattr(type(backend.fsspec_backend), "fs", lambda self, path: store)
    monkeypatch.chdir(tmp_path)
    yield store
    assert not list(tmp_path.iterdir())
