"""Planners and the estimator. Pure: no Dask, no files, no clock."""
