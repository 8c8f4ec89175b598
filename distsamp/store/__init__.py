"""The Zarr store: its layout, its durability and its lock. The only code that imports zarr."""
