"""Settings under which each method compiles and trains in seconds."""

import importlib

import jaxtsad
from jaxtsad.methods.registry import METHODS


def tiny_config(name, overrides=None):
    module = METHODS[name].split(":")[0].rsplit(".", 1)[1]
    tiny = importlib.import_module(f"{__name__}.{module}").TINY[name]
    return jaxtsad.get_config(name, overrides={**tiny, **(overrides or {})})
