"""Scoring on a pod, where each host reads, scores and keeps only its share of the rows."""
