"""Throughput and accuracy benchmarks."""
