"""Where runs and plans execute: task graphs, isolation and clusters. The only code to import Dask."""
