import pytest

from topostream import InputError
from topostream.network_files.coordinates import read_coordinates


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "positions.csv").write_text(text, encoding)
        return read_coordinates(tmp_path / "positions.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "a,1.5,2\nb,3,-4\n",
        "name,x,y\na,1.5,2\nb,3,-4\nunplaced,,\n",
        "Y [m];Site;Node;X [m]\r\n2;North;a;1,5\r\n-4;South;b;3\r\n",
        "# surveyed\na 1.5 2\n\nb 3 -4",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings(read, text, encoding):
    assert read(text, encoding) == {"a": (1.5, 2), "b": (3, -4)}


def test_degrees_become_a_map_even_across_the_date_line(read):
    points = read("bus,lat,lon\nwest,60,179\neast,60,-179\n")
    assert points["east"][0] - points["west"][0] == pytest.approx(1)
    assert points["east"][1] == 60


@pytest.mark.parametrize(("text", "message"), [("", "no positions"), ("a,1,2\nb,nan,3", "line 2: 'nan'")])
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
