"""The named data sets."""

from typing import NamedTuple

from jaxtsad.io.datasets import layouts
from jaxtsad.io.datasets.archives import Archive, github


class Dataset(NamedTuple):
    """A public data set.

    Attributes:
        credit: who gathered and labelled it.
        source: where to get it.
        folder: its place in a data folder.
        archives: what `download` fetches; none if it must be fetched by hand.
    """

    summary: str
    credit: str
    source: str
    folder: str
    layout: layouts.Layout
    archives: tuple[Archive, ...] = ()

    @property
    def downloadable(self) -> bool:
        return bool(self.archives)


def _nasa(summary: str, spacecraft: str, joined: bool) -> Dataset:
    return Dataset(
        summary,
        "Hundman et al. 2018",
        "https://github.com/imperial-qore/TranAD (data/SMAP_MSL)",
        "nasa",
        layouts.nasa(spacecraft, joined),
        (github("imperial-qore/TranAD", "data/SMAP_MSL/"),),
    )


_ITRUST = "https://itrust.sutd.edu.sg, on application"

DATASETS = {
    "smd": Dataset(
        "28 server machines, 38 channels",
        "Su et al. 2019",
        "https://github.com/NetManAIOps/OmniAnomaly",
        "smd",
        layouts.SMD,
        (github("NetManAIOps/OmniAnomaly", "ServerMachineDataset/"),),
    ),
    "asd": Dataset(
        "12 application servers, 19 channels",
        "Li et al. 2021",
        "https://github.com/zhhlee/InterFusion",
        "asd",
        layouts.ASD,
        (github("zhhlee/InterFusion", "data/processed/omi-", "data/interpretation_label/omi-"),),
    ),
    "msl": _nasa("Mars rover telemetry, joined, 55 channels", "MSL", joined=True),
    "msl-channels": _nasa("MSL as separate series", "MSL", joined=False),
    "smap": _nasa("Satellite telemetry, joined, 25 channels", "SMAP", joined=True),
    "smap-channels": _nasa("SMAP as separate series", "SMAP", joined=False),
    "psm": Dataset(
        "Pooled server metrics, 25 channels",
        "Abdulaal et al. 2021",
        "https://github.com/eBay/RANSynCoders",
        "psm",
        layouts.PSM,
        (github("eBay/RANSynCoders", "data/"),),
    ),
    "swat": Dataset(
        "Water treatment under attack",
        "iTrust, SUTD",
        _ITRUST,
        "swat",
        layouts.itrust("SWaT", "normal", dayfirst=True),
    ),
    "wadi": Dataset(
        "Water distribution under attack",
        "iTrust, SUTD",
        _ITRUST,
        "wadi",
        layouts.itrust("WADI", "14days", dayfirst=False),
    ),
    "gcp": Dataset(
        "30 cloud services, 19 channels",
        "Ma et al. 2021",
        "https://github.com/17000cyh/IMDiffusion",
        "gcp",
        layouts.arrays(),
    ),
    "d3r": Dataset(
        "The D3R authors' copies of PSM, SMD and SWaT",
        "Wang et al. 2023, and each set's publisher",
        "https://github.com/ForestsKing/D3R",
        "d3r",
        layouts.arrays(),
    ),
    "skab": Dataset(
        "34 runs of a water pump, 8 channels",
        "Katser and Kozitsin 2020",
        "https://github.com/waico/SKAB",
        "skab",
        layouts.SKAB,
        (github("waico/SKAB", "data/"),),
    ),
    "nab": Dataset(
        "Numenta's one-channel series",
        "Ahmad et al. 2017",
        "https://github.com/numenta/NAB",
        "nab",
        layouts.NAB,
        (github("numenta/NAB", "data/", "labels/"),),
    ),
    "tsb-ad": Dataset(
        "TSB-AD's curated series; the multivariate ones are downloaded",
        "Liu and Paparrizos 2024, and each set's publisher",
        "https://github.com/TheDatumOrg/TSB-AD",
        "tsb-ad",
        layouts.TSB_AD,
        (Archive("https://www.thedatum.org/datasets/TSB-AD-M.zip"),),
    ),
    "neurips-ts": Dataset(
        "Five synthetic sets, one an anomaly type, 5 channels",
        "Pintilie et al. 2023",
        "https://github.com/fbrad/DiffusionAE",
        "neurips-ts",
        layouts.NEURIPS_TS,
        (
            github(
                "fbrad/DiffusionAE",
                "DiffusionAE/processed/",
                commit="9d83774cb762445793c2659d1ca2bd7a2d05e0a8",
                checksums="neurips-ts.sha256",
            ),
        ),
    ),
}
