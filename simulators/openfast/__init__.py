"""TurbSim and then OpenFAST, on the user's own input deck."""

from ._simulate import OpenFAST

__all__ = ["OpenFAST"]
