import pytest

import distsamp as ds
from distsamp.config.campaign_file import read_campaign

from support import assert_same_bits, campaign, write_campaign


def load(path):
    return ds.Campaign(**read_campaign(path, store=None) | {"store": None})


def test_a_file_says_the_same_as_python(tmp_path):
    file = write_campaign(tmp_path, more='[method]\nname = "two-stage"\nregression = "gev"')
    in_python = campaign(
        lambda x, rng: x["x"] + rng.normal(),
        target=ds.Exceedance("value", 2),
        method=ds.TwoStage("gev"),
    )
    assert_same_bits(load(file).run(workers=0), in_python.run(workers=0))
    assert read_campaign(file)["store"] == tmp_path / "study.zarr"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_saved_on_windows(tmp_path, encoding):
    file = write_campaign(tmp_path)
    expected = load(file).ask()
    file.write_bytes(f"# 10 m/s ± 2\n{file.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert (load(file).ask().inputs["x"] == expected.inputs["x"]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget =", "budgit =", "budgit is not a known key; did you mean 'budget'"),
        ("budget = 300", "", "budget is missing"),
        ("budget = 300", 'budget = "300"', "budget='300' must be a whole number"),
        ("budget = 300", "budget = 3 000", "not valid TOML.*line 1"),
        ("threshold", "treshold", "target.treshold .* did you mean 'threshold'"),
        ("threshold = 2", "threshold = nan", "target: threshold=nan must be a finite number"),
        ("threshold = 2", 'threshold = 2\ntail = "left"', "'upper' or 'lower'"),
        ("kind =", "knd =", "target.knd .* did you mean 'kind'"),
        ('"exceedance"', '"exceedence"', "target.kind.* did you mean 'exceedance'"),
        ('"norm"', '"normal"', "inputs.x.distribution.* did you mean 'norm'"),
        ('"norm"', '"gamma"', "inputs.x.a is missing"),
        ("scale = 1", "sigma = 1", "inputs.x.sigma is not a known key.*'scale'"),
        ("scale = 1", "scale = -1", "inputs.x: .*impossible parameters"),
        ("scale = 1", 'scale = "1"', "inputs.x.scale='1' must be a number"),
        ("scale = 1", "bounds = [1]", "inputs.x.bounds"),
        (":simulate", ":simulat", "did you mean 'simulate'"),
        ("model.py", "modle.py", "modle.py does not exist"),
        ("use =", "timeot = 3\nuse =", "simulator.timeot .* did you mean 'timeout'"),
        ("[target]", "[[target]]", "target must be a table"),
        ("[target]", '[method]\nname = "two-stage"\nregression = "kernal"\n[target]', "'kernel'"),
    ],
)
def test_a_mistake_names_the_field_and_the_remedy(tmp_path, old, new, message):
    file = write_campaign(tmp_path)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ds.ConfigError, match=message):
        load(file)
