"""`jaxtsad datasets`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxtsad.errors import logger


def datasets(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Data sets to download.")] = None,
    data_dir: Annotated[
        Path | None, Option(help="Where they are kept. By default, JAXTSAD_DATA or the cache.")
    ] = None,
) -> None:
    """List the public data sets, or download some and print their folders."""
    from jaxtsad.io.datasets import DATASETS, download, series_names

    for name in names or ():
        print(download(name, data_dir))
        logger.info("%s: %s", name, DATASETS[name].credit)
    if names:
        return
    width = max(map(len, DATASETS))
    for name, dataset in DATASETS.items():
        count = len(series_names(name, data_dir))
        absent = "can be downloaded" if dataset.downloadable else "get it yourself"
        status = f"{count} series here" if count else absent
        print(f"{name:<{width}}  {status:<17}  {dataset.summary}")
        print(f"{'':<{width + 19}}  {dataset.credit}; {dataset.source}")
