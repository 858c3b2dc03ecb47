import pytest
import typer

from topostream import InputError, Settings
from topostream.cli.options import with_settings


def parse(*arguments, **choice):
    """The settings that a command is given."""
    app, given = typer.Typer(), []

    @app.command()
    @with_settings(**choice)
    def command(*, settings):
        given.append(settings)

    app(list(map(str, arguments)), standalone_mode=False)
    return given[0]


def test_no_flag_gives_the_defaults():
    assert parse() == Settings()


def test_every_setting_has_a_flag():
    flags = (
        "--estimator welch --decomposer admm --resolver real --set welch.segment=32 --columns a* --columns b --rate 30 "
        "--band 0.1:2 --alpha 0.05 --known known.csv --max-hidden 0 --window 2min --from 10 --to 20 --exclude 12..13 "
        "--dates day-first --time-column t --sensor-column s --files-are runs --sites sites.csv --model case.m "
        "--detector none --effort 2"
    )
    settings = parse(*flags.split())
    assert settings.to_dict().keys() | parse("--half-life", "1h").to_dict().keys() == Settings.model_fields.keys()
    assert (settings.columns, settings.band, settings.max_hidden) == (("a*", "b"), (0.1, 2), 0)
    assert (settings.start, settings.end) == ("10", "20")


def test_flags_override_the_file(tmp_path):
    (tmp_path / "site.toml").write_text("alpha = 0.2\nrate = 50\n[options.welch]\nsegment = 32\noverlap = 0\n")
    settings = parse("--config", tmp_path / "site.toml", "--alpha", "0.05", "--set", "welch.segment=16")
    assert (settings.alpha, settings.rate, settings.options) == (0.05, 50, {"welch": {"segment": "16", "overlap": 0}})


def test_an_option_may_be_spelt_with_dashes_and_hold_any_value():
    assert parse("--set", "real.min-strength=a=b.c").options == {"real": {"min_strength": "a=b.c"}}


@pytest.mark.parametrize("assignment", ["welch.segment", "segment=32"])
def test_a_malformed_assignment_is_explained(assignment):
    with pytest.raises(InputError, match=r"PLUGIN\.OPTION=VALUE"):
        parse("--set", assignment)


@pytest.mark.parametrize("choice", [{"only": ("rate",)}, {"without": ("alpha",)}])
def test_a_command_can_leave_flags_out(choice):
    assert parse("--rate", "30", **choice).rate == 30
    with pytest.raises(Exception, match="No such option"):
        parse("--alpha", "0.1", **choice)
