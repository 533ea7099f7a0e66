"""Replays a folder of logs, on this machine or a Dask cluster, and files the results with the fleet."""
