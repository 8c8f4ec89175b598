"""The two-stage method of Chen and Choe."""
