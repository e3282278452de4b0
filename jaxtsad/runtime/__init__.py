"""Devices, hosts, compilation and forks."""
