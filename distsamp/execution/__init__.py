"""Task graphs, isolation of runs, and clusters. The only code that imports Dask."""
