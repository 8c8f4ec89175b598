"""Every workflow runs, and agrees with the crude reference in docs/wind-turbine.md."""

import shutil
import subprocess
import sys
from importlib.resources import files

import pytest

import distsamp as ds

from support import cli_json

WORKFLOWS = files("distsamp_workflows")
REFERENCE = {"edgewise": (0.012160, 0.000245), "flapwise": (0.008460, 0.000205)}


def assert_near_reference(output, estimate, std_error):
    value, error = REFERENCE[output]
    assert abs(estimate - value) < 4 * (std_error**2 + error**2) ** 0.5


@pytest.mark.parametrize("name", sorted(p.name for p in WORKFLOWS.iterdir() if p.suffix == ".toml"))
def test_campaign_file(tmp_path, name):
    found = cli_json("run", shutil.copy(WORKFLOWS / name, tmp_path))
    assert (found["state"], found["failed"]) == ("complete", 0)
    for output in REFERENCE.keys() & found["targets"]:
        target = found["targets"][output]
        assert_near_reference(output, target["estimate"], target["std_error"])


def test_case_study_script(tmp_path):
    subprocess.run([sys.executable, WORKFLOWS / "case_study.py"], cwd=tmp_path, check=True)
    for output in REFERENCE:
        for regression in ("kernel", "gev"):
            result = ds.open(tmp_path / f"{output}-{regression}.zarr").result()
            assert_near_reference(output, result.estimate, result.std_error)
