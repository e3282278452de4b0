"""Models and stream states on disk. Reading one runs no code from it."""

from jaxtsad.api.saving.folders import check_replaceable
