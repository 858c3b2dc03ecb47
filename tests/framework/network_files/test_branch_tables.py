import pytest

from topostream import InputError
from topostream.network_files import cells, read_network

PLAIN = "source,target,kind\nSüd 1,b,required\nb,c,forbidden\nc,d,\n"
EXPECTED = [("Süd 1", "b", True), ("b", "c", False), ("c", "d", True)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "edges.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [(edge.source, edge.target, edge.in_service) for edge in read_network(path).branches]

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(code)
            for code in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
        ),
        *(PLAIN.replace(",", separator) for separator in [";", "\t", "|", " , "]),
        *(PLAIN.replace("\n", end) for end in ["\r\n", "\r", ",,\n", "\n\n", "\n,,\n"]),
        PLAIN.replace("ü", "u\u0308"),
        PLAIN.replace("required", 'required,"a note\nof two lines"'),
        PLAIN.partition("\n")[2],
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Lines of the north grid\n# checked\n" + PLAIN + "#d,e\n",
        PLAIN + "source,target,kind\n",
        'Süd 1,b\n"b","c",Forbidden\nc,d',
        '"Süd 1" b\nb  c forbidden\nc d',
        ",x,To Bus,From Bus,Status\n0,0.1,b,Süd 1,1\n1,0.2,c,b,0\n2,0.3,d,c,1\n",
        "from,to,forbidden\nSüd 1,b,no\nb,c,yes\nc,d,FALSE\n",
        "from,to,note,what\nSüd 1,b,new,require\nb,c,removed in May,forbid\nc,d,,\n",
    ],
)
def test_usual_spellings_read_alike(read, content):
    assert read(content) == EXPECTED


def test_weights_are_not_kinds(read):
    assert read("a,b,0.5\nb,c,0\n") == [("a", "b", True), ("b", "c", True)]


def test_names_that_look_like_something_else_stay_names(read):
    assert read("#1,007\n'=a,NA\n") == [("#1", "007", True), ("=a", "NA", True)]


def test_a_header_alone_lists_nothing(read):
    assert read("source,target\n") == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\nc\n", "line 2: 'c' is not an edge"),
        ("a,b,required\nb,c,forbiden\n", "line 2: 'forbiden' is not a kind"),
        ("source,target,what\nb,c,forbiden\n", "line 2: 'forbiden' is not a kind"),
        ('a,b,required,"new\nb,c,forbidden\n', "never closed"),
        ("a,b,never\n", "'never' is not a kind"),
        (b"PK\x03\x04\x14\0\0\0", "not a text file"),
        ("a," + "b" * 200_000, "cannot be read as CSV"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_and_oversized_files_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="No such file"):
        read_network(tmp_path / "none.csv")
    monkeypatch.setattr(cells, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="too large"):
        read(PLAIN)
