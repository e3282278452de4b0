"""Models and stream states on disk. Reading one runs no code from it."""

from jaxtsad.saving.folders import check_replaceable

__all__ = ["check_replaceable"]
