"""Accuracy metrics in NumPy, one family a file. `evaluate` computes all that need only row labels."""

from jaxtsad.metrics.adjusted import adjusted_f1, f1k_auc
from jaxtsad.metrics.alarms import evaluate_events
from jaxtsad.metrics.channels import channel_hit_rate
from jaxtsad.metrics.evaluation import evaluate

__all__ = ["adjusted_f1", "channel_hit_rate", "evaluate", "evaluate_events", "f1k_auc"]
