"""Reading published pickles without running code from them."""

import pathlib
import pickle
from typing import Any

import numpy as np

from jaxtsad.errors import InputError

# All that NumPy's own pickles ask for. The array class is only ever an argument, so it is never handed out.
_ADMITTED = {
    ("numpy", "ndarray"): None,
    ("numpy", "dtype"): np.dtype,
    ("numpy.core.multiarray", "_reconstruct"): lambda *_: np.empty(0),
    ("numpy.core.numeric", "_frombuffer"): lambda data, dtype, shape, order: np.frombuffer(
        data, dtype
    ).reshape(shape, order=order),
    ("_codecs", "encode"): lambda text, _: text.encode("latin1"),
}


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        key = (module.replace("numpy._core", "numpy.core"), name)
        if key not in _ADMITTED:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        return _ADMITTED[key]


def read_array(path: pathlib.Path) -> np.ndarray:
    """The array in a `.pkl` file, or in an `.npy` file even if it holds text as pickled objects."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with path.open("rb") as file:
            if path.suffix == ".npy":
                npy = np.lib.format
                version = npy.read_magic(file)[0]
                header = npy.read_array_header_1_0 if version == 1 else npy.read_array_header_2_0
                if not header(file)[2].hasobject:
                    return np.load(path)
            array = _ArrayUnpickler(file, encoding="latin1").load()
    except Exception as error:  # A damaged pickle can raise nearly any type.
        raise InputError(f"{path} is not a plain NumPy array: {error}") from error
    if not isinstance(array, np.ndarray):
        raise InputError(f"{path} is not a plain NumPy array: it holds a {type(array).__name__}")
    return array
