"""Public files from loggers and from OpenFAST, which are not part of the project."""

import os
from pathlib import Path

import pytest


def real_file(*parts):
    if not (folder := os.environ.get("DISTSAMP_DATA")):
        pytest.skip("DISTSAMP_DATA is not set")
    return Path(folder, *parts)
