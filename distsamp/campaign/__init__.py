"""The loop: plan a stage, store it, run it, store the outcomes, and estimate."""
