"""Regressions that tell methods where runs matter. They know arrays alone."""
