import re

import pytest

import topostream
from topostream import InputError, Settings, simulate

ROOMS = simulate.thermal(5)
TABLE = ROOMS.table(4000)


def test_keywords_override_settings():
    found = topostream.learn(TABLE, Settings(resolver="imaginary", alpha=0.05), resolver="real")
    assert (found.resolver, found.settings["alpha"], found.pairs) == ("real", 0.05, ROOMS.truth().pairs)


def test_a_comparison_comes_with_the_result():
    first, *others = ROOMS.truth().edges
    found = topostream.learn(TABLE, resolver="real", compare=[(edge.source, edge.target) for edge in others])
    assert (found.comparison.missing, found.comparison.unexpected) == ((), ((first.source, first.target),))


@pytest.mark.parametrize("estimator", ["correlation", "welch"])
@pytest.mark.parametrize("rows", [1, 2, 20])
def test_a_short_recording_is_told_how_many_samples_will_do(estimator, rows):
    with pytest.raises(InputError, match=f"5 channels need at least .* samples, and it has {rows}\\.") as error:
        topostream.learn(TABLE.slice(0, rows), estimator=estimator)
    needed = int(re.search(r"at least ([\d,]+)", str(error.value))[1].replace(",", ""))
    assert topostream.learn(TABLE.slice(0, needed), estimator=estimator).status == "ok"


def test_a_short_window_is_blamed_and_not_the_recording():
    with pytest.raises(InputError, match="window"):
        topostream.learn(TABLE, window=20)


def test_an_empty_table_is_refused():
    with pytest.raises(InputError, match="no rows"):
        topostream.learn(TABLE.slice(0, 0))
