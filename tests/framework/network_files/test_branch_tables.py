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
        "BusNum,BusNum:1,LineStatus\nSüd 1,b,Closed\nb,c,Open\nc,d,Closed\n",
        "Línea,Barra inicial,Barra final,Estado\nA,Süd 1,b,Cerrado\nB,b,c,Abierto\nC,c,d,Cerrado\n",
        "ligne;poste origine;poste extrémité;état\nA;Süd 1;b;en service\nB;b;c;hors service\nC;c;d;en service\n",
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


LINES = [("1", "2", True), ("2", "3", True), ("1", "3", False)]


def table(header, rows=("1,2,{on}", "2,3,{on}", "1,3,{off}"), on="1", off="0"):
    return "\n".join([header, *(row.format(on=on, off=off) for row in rows)])


@pytest.mark.parametrize(
    ("header", "on", "off"),
    [
        ("in_service", "True", "False"),
        ("In Service?", "Y", "N"),
        ("BR_STATUS", "1.0", "0.0"),
        ("Status", "Closed", "Open"),
        ("Line state", "In service", "Out-of-service"),
        ("ST", "in", "out"),
        ("active", "", "no"),
        ("energised", "x", ""),
        ("Zustand", "geschlossen", "offen"),
        ("out_of_service", "0", "1"),
        ("is_open", "false", "true"),
        ("Normally open", "", "X"),
        ("Remarks", "rebuilt in 2020", "out of service"),
    ],
)
def test_a_line_out_of_service_is_told_however_it_is_spelt(read, header, on, off):
    assert read(table(f"from,to,{header}", on=on, off=off)) == LINES


def test_a_present_state_overrides_the_normal_one_and_both_ends_must_be_closed(read):
    assert read(table("from,to,normal state,status", on="open,closed", off="closed,open")) == LINES
    assert read(table("from,to,from status,to status", on="1,1", off="1,0")) == LINES


def test_a_flag_under_an_unknown_name_is_not_passed_over_in_silence(read, caplog):
    read(table("from,to,sous tension", on="yes", off="no"))
    assert "'soustension' is ignored" in caplog.text


@pytest.mark.parametrize(
    "ends",
    [
        *["bus0,bus1", "Bus 1,Bus 2", "fbus,tbus", "F_BUS,T_BUS", "I,J", "node_a,node_b", "u,v", "hv_bus,lv_bus"],
        *["Start node,End node", "Sending end,Receiving end", "From Substation,To Substation", "bus_i,bus_j"],
        *["From Bus #,To Bus #", "Knoten von,Knoten nach", "Узел начала,Узел конца", "Origine,Extrémité"],
    ],
)
def test_the_ends_are_found_behind_a_column_of_line_numbers(read, ends):
    assert read(table(f"id,{ends},status", ["7,1,2,1", "8,2,3,1", "9,1,3,0"])) == LINES


@pytest.mark.parametrize(
    "content",
    [
        table("from,to,status", ["1.0,2,1", "2.00,3.0,1", "1,3.0,0"]),
        table("from;to;x;status", ["1;2;0,5;1", "2;3;0,5;1", "1;3;0,5;0"]),
        table("# fbus tbus status", ["1 2 1", "2 3 1", "1 3 0"]),
        table("Exported,today\nfrom,to,status") + "\nTotal,,2\nChecked by the control room,,",
        table("from,to,kind,status", on="cable,1", off="transformer,0"),
        table("", on="0,0.1,0,0,0,0,0,0,1,-360,360", off="0,0.1,0,0,0,0,0,0,0,-360,360"),
    ],
    ids=range(6),
)
def test_layouts_of_exports_read_alike(read, content):
    assert read(content) == LINES


@pytest.mark.parametrize(
    "content", ["bus1,bus2\nbus3,bus4", "bus0,bus1,1\nbus1,bus2,1", "a,b\nc,d", "hv,lv\nlv,pole", "trafo,m1\nm1,m2"]
)
def test_a_first_edge_that_looks_like_a_header_is_kept(read, content):
    assert len(read(content)) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("line,here,there,length\n1,1,2,5\n2,2,3,7", "call the two ends from and to"),
        ("1,1,2\n2,2,3\n3,3,4", "first column may number the lines"),
        (table("from,to,status", off="2"), "line 4: '2' is not a kind of edge or a state"),
    ],
)
def test_doubtful_columns_are_not_guessed(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\na,0,1.5,0\nb,1.5,0,1\nc,0,1,0",
        "from/to,a,b,c\nc,,,\na,,x,\nb,,,x\nTotal,0,1,1",
        "a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0",
        "a,b,c\n0,1,0\n1,0,1\n0,1,0",
        "a,1,-1,0\nb,-1,2,-1\nc,0,-1,1",
        "Adjacency\n,a,b,c\na,False,True,False\nb,True,False,True\nc,False,True,False",
    ],
    ids=range(6),
)
def test_matrices_are_read_with_names_on_either_side(read, content):
    assert read(content) == [("a", "b", True), ("b", "c", True)]


def test_a_square_list_of_numbered_edges_is_no_matrix(read):
    assert read("1,2\n2,3") == [("1", "2", True), ("2", "3", True)]
    assert read("1,2,1\n2,3,1\n1,3,0") == LINES


@pytest.mark.parametrize(
    ("content", "unit", "x"),
    [
        ("from,to,X (pu)\n1,2,0.1", "pu", 0.1),
        ("from,to,x %\n1,2,10", "pu", 0.1),
        ("from,to,x\n,,ohm\n1,2,12.1", "ohm", 12.1),
        ("from;to;x_ohm\n1;2;1.200,5", "ohm", 1200.5),
        ("from,to,x_ohm_per_km,length_m,parallel\n1,2,0.4,5000,2", "ohm", 1.0),
        ("from,to,Reactance [Ω],kV\n1,2,12.1,110", "pu", 0.1),
        ("from,to,x\n1,2,3", None, 3),
        ("from,to,x,y\n1,2,3,4", None, None),
    ],
)
def test_reactances_keep_their_unit(tmp_path, content, unit, x):
    (tmp_path / "lines.csv").write_text(content)
    network = read_network(tmp_path / "lines.csv")
    assert (network.unit, network.branches[0].x) == (unit, pytest.approx(x))


def test_all_sheets_of_a_workbook_count(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    sheets = {
        "About": [["Made for the study"]],
        "Lines": [
            ["North grid"],
            [],
            [None, "From Bus", "To Bus", "In service"],
            [None, 1, 2.0, True],
            [None, 1, 3, False],
        ],
        "Transformers": [["hv_bus", "mv_bus", "lv_bus"], [2, 3, 4]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "grid.xlsx")
    network = read_network(tmp_path / "grid.xlsx")
    assert [(b.source, b.target, b.in_service) for b in network.branches[:2]] == [LINES[0], LINES[2]]
    [star] = [bus.id for bus in network.buses if bus.kind == "star"]
    assert {b.pair for b in network.branches[2:]} == {frozenset((end, star)) for end in "234"}


def test_a_node_may_be_called_source(read):
    assert read("source,target\nsource,weir") == [("source", "weir", True)]
