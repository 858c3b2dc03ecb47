import json

import pytest

from topostream import Engine, InputError, Settings
from topostream_plugins.estimators.welch import Welch


def test_a_file_is_read_with_paths_taken_from_its_folder(tmp_path):
    text = 'band = "0.1:2"\ncolumns = "bus*"\nknown = "known.csv"\n[options.welch]\nsegment = 32\n[server]\nport = 1\n'
    (tmp_path / "site.toml").write_text(text, encoding="utf-8-sig")
    assert Settings.load(tmp_path / "site.toml") == Settings(
        band=(0.1, 2), columns=("bus*",), known=tmp_path / "known.csv", options={"welch": {"segment": 32}}
    )


def test_a_missing_or_malformed_file_is_explained(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        Settings.load(tmp_path / "site.toml")
    (tmp_path / "site.toml").write_text("alpha = = 1")
    with pytest.raises(InputError, match=r"not valid TOML.*line 1"):
        Settings.load(tmp_path / "site.toml")


def test_options_are_added_to_the_present_ones():
    before = Settings(options={"welch": {"segment": 32, "overlap": 0}})
    assert before.replace(options={"welch": {"segment": 16}}).options == {"welch": {"segment": 16, "overlap": 0}}
    assert before.options["welch"]["segment"] == 32


def test_the_stored_form_repeats_a_plugin_given_as_an_object():
    stored = json.loads(json.dumps(Settings(estimator=Welch(segment=32), alpha=0.05).to_dict()))
    assert stored == {"estimator": "welch", "alpha": 0.05, "options": {"welch": {"segment": 32}}}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpah": 0.1}, "Did you mean 'alpha'"),
        ({"alpha": 1}, "'alpha' cannot be 1"),
        ({"rate": float("nan")}, "'rate' cannot be nan"),
        ({"band": "2"}, "LO:HI"),
        ({"band": (2, 1)}, "LO < HI"),
        ({"max_hidden": -1}, "'max_hidden' cannot be -1"),
        ({"window": "soon"}, "neither a duration"),
        ({"window": 100, "half_life": 100}, "not both"),
        ({"estimator": "welsh"}, "Valid: correlation, welch"),
        ({"options": {"welsh": {}}}, "Did you mean 'welch'"),
        ({"options": {"welch": {"segments": 3}}}, "Valid: detrend, overlap, segment, window"),
        ({"options": {"welch": {"window": "square"}}}, "'hann'"),
    ],
)
def test_bad_values_are_explained(keywords, message):
    with pytest.raises(InputError, match=message):
        Engine(**keywords)
