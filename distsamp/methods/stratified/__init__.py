"""Sequential allocation over strata, after Peierls and Yahav."""
