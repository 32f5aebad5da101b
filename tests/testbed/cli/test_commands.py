import sys

import pytest


@pytest.mark.parametrize(
    ("words", "key", "value"),
    [
        (("analyze", "small-factory", "--set", "alpha=0.4"), "random_aoi", 5.005814),
        (("solve", "small-factory", "--set", "scheduler.max_age=6"), "gain", 2.682159),
        (("check", "large-factory"), "virtual_sensors", 85),
    ],
)
def test_json_is_one_object_and_nothing_else(cli, words, key, value):
    assert cli.json(*words)[key] == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("run", "smal-factory"), "did you mean 'small-factory'"),
        (("run", "toy-a", "--set", "p"), "NAME=VALUE"),
        (("run", "toy-a", "--tau", "-1"), "cannot be negative"),
        (("run", "toy-a", "--engine", "inline", "--clock", "real"), "no real clock"),
        (("solve", "large-factory"), "too large"),
        (("sweep", "toy-a", "--vary", "q=1,2", "--out", "s"), "neither a param nor a key"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, words, message):
    assert message in cli.refuses(*words)
    assert [path.name for path in cli.folder.iterdir()] == ["logs"]


def test_help_loads_nothing_heavy(cli):
    imports = cli.launch(sys.executable, "-X", "importtime", "-m", "testbed", "--help").ends().err
    assert "typer" in imports
    assert not any(name in imports for name in ("numpy", "pydantic", "zmq"))


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("bokeh", ("run", "toy-a", "--dashboard"), "dashboard"),
        ("cv2", ("detect", "photo.jpg"), "camera"),
        ("distributed", ("sweep", "toy-a", "--vary", "p=1", "--out", "s", "--cluster", "none"), "cluster"),
    ],
)
def test_a_missing_extra_is_one_line(cli, module, words, extra):
    without = f"import sys, testbed.cli; sys.modules['{module}'] = None; testbed.cli.main()"
    (line,) = cli.launch(sys.executable, "-c", without, *words).ends(2).err.splitlines()
    assert f"pip install '.[{extra}]'" in line
