"""A reduced-order time-domain model of the NREL 5-MW turbine: a test bed, not a design tool."""

from ._simulate import simulate

__all__ = ["simulate"]
