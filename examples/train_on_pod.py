"""Fits and scores on whatever it is started on: one CPU, one accelerator host, or every host of a pod."""

import argparse
import logging

import jax
from etils import epath

import jaxtsad
from jaxtsad.runtime.hosts import is_lead_host, join_pod

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("train")
parser.add_argument("test")
parser.add_argument("out", type=epath.Path, help="a folder that all hosts share, on a disk or in a bucket")
parser.add_argument("--preset", default="paper")
parser.add_argument("--steps", type=int, default=5000)
parser.add_argument(
    "--distributed", action="store_true", help="join the other hosts of a TPU pod or Slurm job"
)
options = parser.parse_args()

if options.distributed:
    join_pod()  # Before any other use of JAX.
logging.basicConfig(level=logging.WARNING)
logging.getLogger("jaxtsad").setLevel(logging.INFO if is_lead_host() else logging.ERROR)

config = jaxtsad.get_config("d3r", options.preset)
config.train.steps = options.steps
config.train.batch_size = 8 * jax.device_count()
config.compute.dtype = "float32" if jax.default_backend() == "cpu" else "bfloat16"

# Every host makes the same calls. Started again, the script goes on from its last checkpoint.
detector = jaxtsad.fit(options.train, config=config, checkpoint_dir=options.out / "checkpoints", resume=True)
detector.save(options.out)
result = detector.score(options.test)
if is_lead_host():
    (options.out / "scores.csv").write_text(result.to_frame().to_csv(index=False))
