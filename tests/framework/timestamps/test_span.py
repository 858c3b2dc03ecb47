import pytest

from topostream import InputError
from topostream.timestamps.span import Span


@pytest.mark.parametrize(
    ("text", "rows"),
    [("2min", 3600), ("10s", 300), (" 1.5 h ", 162_000), ("2 minutes", 3600), ("500ms", 15), ("1ms", 1), (77, 77)],
)
def test_spans_become_rows(text, rows):
    assert Span.parse(text).rows(30.0) == rows


def test_only_a_duration_needs_the_rate():
    assert Span.parse("3600").rows(None) == 3600
    with pytest.raises(InputError, match="--rate"):
        Span.parse("2min").rows(None)


@pytest.mark.parametrize("text", ["", "0", "0s", "-5", "1.5", "min", "2 fortnights", "nan"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="neither a duration"):
        Span.parse(text)
