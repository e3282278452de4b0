"""Throughput and accuracy benchmarks."""

from jaxtsad.moved import MovedNames

# The commands and modules of earlier releases.
MOVED = {
    "baselines": "accuracy.baselines",
    "contestants": "speed.race.contestants",
    "flops": "speed.race.flops",
    "frontier": "speed.frontier",
    "operators": "speed.operators",
    "pod_estimate": "speed.pod_estimate",
    "protocols": "accuracy.protocols",
    "reading": "speed.reading",
    "records": "accuracy.records",
    "scale": "speed.scale",
    "speed.contestants": "speed.race.contestants",
    "speed.flops": "speed.race.flops",
    "speed.opponents": "speed.race.opponents",
    "speed.workloads": "speed.race.workloads",
    "tables": "accuracy.tables",
    "throughput": "speed.throughput",
    "timing": "speed.timing",
    "trials": "accuracy.trials",
    "twins": "speed.twins",
    "workloads": "speed.race.workloads",
}

MovedNames(__name__, MOVED).install()
