"""Reading what `torch.save` wrote, without PyTorch and without running anything that the file names."""

import collections
import io
import math
import os
import pathlib
import pickle
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxtsad.errors import InputError

_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C  # Opens the files of PyTorch before 1.6, which are no archives.
_STORAGE_TYPES = {
    "FloatStorage": "float32",
    "DoubleStorage": "float64",
    "HalfStorage": "float16",
    "BFloat16Storage": "bfloat16",
    "LongStorage": "int64",
    "IntStorage": "int32",
    "ShortStorage": "int16",
    "CharStorage": "int8",
    "ByteStorage": "uint8",
    "BoolStorage": "bool",
}
# What a NumPy loss beside the weights is made of. Its value is never needed.
_SKIPPED = {
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy.core.multiarray", "scalar"),
    ("numpy.core.multiarray", "_reconstruct"),
    ("_codecs", "encode"),
}


class StoredTensor(NamedTuple):
    """A view of a storage. It is read when it is made an array, so damage shows under the tensor's key."""

    read: Callable[[], np.ndarray]
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def to_array(self) -> np.ndarray:
        storage = self.read()
        if math.prod(self.shape) > storage.size:
            raise ValueError("it is larger than its storage")
        strides = [stride * storage.itemsize for stride in self.strides]
        return np.ndarray(self.shape, storage.dtype, storage, self.offset * storage.itemsize, strides)


class _Skipped:
    def __setstate__(self, state: Any) -> None:
        pass


class _Unpickler(pickle.Unpickler):
    """Knows plain containers and tensors. `read_storage` gives a storage's bytes by its name."""

    def __init__(self, file: io.BytesIO, read_storage: Callable[[str], bytes]) -> None:
        super().__init__(file)
        self.read_storage = read_storage
        self.item_sizes: dict[str, int] = {}

    def find_class(self, module: str, name: str) -> Any:
        match module.replace("numpy._core", "numpy.core"), name:
            case "collections", "OrderedDict":
                return collections.OrderedDict
            case "torch._utils", "_rebuild_tensor_v2":
                return lambda read, offset, shape, strides, *_: StoredTensor(read, offset, shape, strides)
            case "torch._utils", "_rebuild_parameter":
                return lambda tensor, *_: tensor
            case "torch", _ if name in _STORAGE_TYPES:
                return _STORAGE_TYPES[name]
            case known if known in _SKIPPED:
                return lambda *_: _Skipped()
        raise InputError(
            f"it names {module}.{name}, and loading that would run code: save the state_dict() alone"
        )

    def persistent_load(self, saved: Any) -> Callable[[], np.ndarray]:
        _, kind, name, *_ = saved
        if kind not in _STORAGE_TYPES.values():
            raise ValueError("a storage has no known type")
        dtype, read_storage = jnp.dtype(kind), self.read_storage
        self.item_sizes[name] = dtype.itemsize
        return lambda: np.frombuffer(read_storage(name), dtype)


def _read_archive(file: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(file)
    folders = [name.removesuffix("data.pkl") for name in archive.namelist() if name.endswith("/data.pkl")]
    if len(folders) != 1:
        raise ValueError("the archive holds no data.pkl")
    folder = folders[0]
    if f"{folder}byteorder" in archive.namelist() and archive.read(f"{folder}byteorder") != b"little":
        raise InputError("it was saved on a big-endian machine")
    pickled = io.BytesIO(archive.read(f"{folder}data.pkl"))
    return _Unpickler(pickled, lambda name: archive.read(f"{folder}data/{name}")).load()


def _read_legacy(file: io.BytesIO) -> Any:
    """Five pickles: the magic number, a version, a machine, the content, and the storages that follow."""
    storages: dict[str, bytes] = {}
    if _Unpickler(file, storages.__getitem__).load() != _LEGACY_MAGIC:
        raise ValueError("it does not begin like one")
    unpicklers = [_Unpickler(file, storages.__getitem__) for _ in range(4)]
    _, _, content, names = (unpickler.load() for unpickler in unpicklers)
    for name in names:
        storages[name] = file.read(int.from_bytes(file.read(8), "little") * unpicklers[2].item_sizes[name])
    return content


def read_torch_file(path: str | os.PathLike[str]) -> Any:
    """The file's content, with a `StoredTensor` for each tensor."""
    try:
        content = pathlib.Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        return (_read_archive if content.startswith(b"PK") else _read_legacy)(io.BytesIO(content))
    except InputError as error:
        raise InputError(f"cannot import {path}: {error}") from error
    except Exception as error:  # A damaged pickle can raise nearly any type.
        raise InputError(f"{path} is damaged, or is not a file from torch.save: {error}") from error
