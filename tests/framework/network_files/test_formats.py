"""Each program's files, against an independent library or a closed form."""

import io
import json
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from topostream import InputError
from topostream.network_files import read_network


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_network(tmp_path / name)


def live(network):
    return {"-".join(sorted(branch.pair)) for branch in network.branches if branch.in_service}


def imbalance(network, voltages=None):
    """The MVA by which each bus's power misses what its branches carry, at the solved voltages."""
    index = {bus.id: k for k, bus in enumerate(network.buses)}
    y = np.diag([bus.shunt / network.base_mva for bus in network.buses])
    for branch in (branch for branch in network.branches if branch.in_service):
        ends = [index[branch.source], index[branch.target]]
        series, tap = 1 / complex(branch.r, branch.x), branch.tap * np.exp(1j * np.radians(branch.shift))
        own = series + 0.5j * branch.b
        y[np.ix_(ends, ends)] += [[own / abs(tap) ** 2, -series / tap.conjugate()], [-series / tap, own]]
    solved = [(voltages or {}).get(bus.id, (bus.voltage, bus.angle)) for bus in network.buses]
    v = np.array([(size or 0) * np.exp(1j * np.radians(angle or 0)) for size, angle in solved])
    if stars := [k for k, bus in enumerate(network.buses) if bus.kind == "star"]:
        v[stars] = 0
        v[stars] = -np.linalg.solve(y[np.ix_(stars, stars)], y[stars] @ v)
    return v * (y @ v).conj() * network.base_mva - [bus.generation - bus.load for bus in network.buses]


CASE = """function mpc = three
mpc.baseMVA = 10;  % mpc.baseMVA = 1;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;  % the source's bus
    2 1 500 100 0 0 1 1 0 20 1 1.1 0.9
    7, 1, 0, 0, 0, 0, 1, 1, 0, 40/2, ...
        1, 1.1, 0.9; 9 4 0 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 3 1 9 -9 1 10 1 9 0; 2 5 5 9 -9 1 10 0 9 0];
mpc.branch = [
    1 2 2 4 0 0 0 0 0 0 1 -360 360;
    1 2 2 4 0 0 0 0 0 0 0 -360 360;
%   1 9 2 4 0 0 0 0 0 0 1 -360 360;
    2 7 2 8 0 0 0 0 1.05 0 1 -360 360;
    7 9 2 8 0 0 0 0 0 0 1 -360 360;
];
mpc.bus_name = {'Ash % 1'; 'O''Hara'; 'Elm;'; 'Fir'};
"""


def test_a_matpower_case_is_read_with_the_arithmetic_at_its_end(tmp_path):
    ending = """[PQ, PV] = idx_bus; Vbase = mpc.bus(1, BASE_KV) * 1e3; Sbase = mpc.baseMVA * 1e6;
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3; system('touch ran');"""
    network = read(tmp_path, "three.m", CASE + ending)
    assert [bus.name for bus in network.buses] == ["Ash % 1", "O'Hara", "Elm;", "Fir"]
    assert [(bus.kv, bus.generation - bus.load) for bus in network.buses[:3]] == [
        (20, 3 + 1j),
        (20, -0.5 - 0.1j),
        (20, 0),
    ]
    assert [(b.x, b.tap, b.circuit, b.in_service) for b in network.branches] == [
        (0.1, 1, "1", True),
        (0.1, 1, "2", False),
        (0.2, 1.05, "1", True),
        (0.2, 1, "1", False),
    ]
    assert live(read(tmp_path, "three.m", CASE + "mpc.branch(3, BR_STATUS) = 0;")) == {"1-2"}


def test_a_matpower_case_may_be_matlab_data(tmp_path):
    buses = [[k, 1, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for k in (1, 2)]
    savemat(tmp_path / "two.mat", {"mpc": {"baseMVA": 100, "bus": buses, "branch": [[1, 2, 0, 0.1, *[0] * 6, 1]]}})
    assert live(read_network(tmp_path / "two.mat")) == {"1-2"}


RAW = """0, 100.0, 33, 0, 0, 60.0 / a comment
title

1,'ASH, N/S',230.0,3,1,1,1,1.02,0.0
2,'BIRCH',230.0,1,1,1,1,1.0,0.0
3,'CEDAR',115.0,1,1,1,1,1.0,0.0
4,'DEAL',13.8,1,1,1,1,1.0,0.0
5,'ELM',115.0,1,1,1,1,1.0,0.0
0 / END OF BUS DATA
3,'1',1,1,1,40.0,10.0
4,'1',1,1,1,15.0,5.0
5,'1',1,1,1,25.0,5.0
5,'2',0,1,1,99.0,5.0
0 / END OF LOAD DATA
3,'1',1,0.0,12.0
0 / END OF FIXED SHUNT DATA
1,'1',80.0,0.0,999.0,-999.0,1.02,0,100.0,0,1,0,0,1,1,100,999,0
0 / END OF GENERATOR DATA
1,2,'1',0.01,0.08,0.1,0,0,0,0,0,0,-0.05,1
3,5,'A',0.02,0.10,0.0,0,0,0,0,0,0,0,0
0 / END OF BRANCH DATA
2,5,0,'1',2,2,1,0,0,2,'T2',1
0.004,0.09,60.0
236.0,230.0,5.0
112.0,115.0
2,3,4,'1',1,3,1,0,0,2,'T3',1
90000,0.10,80.0,40000,0.06,30.0,50000,0.08,30.0,1.0,0.0
1.03,230.0,0.0
0.99,115.0,0.0
1.0,13.8,0.0
0 / END OF TRANSFORMER DATA
Q
"""


def solved_by_powsybl(path):
    powsybl = pytest.importorskip("pypowsybl")
    grid = powsybl.network.load(str(path))
    powsybl.loadflow.run_ac(grid, powsybl.loadflow.Parameters(distributed_slack=False, read_slack_bus=True))
    return grid


def test_a_psse_case_carries_the_power_flow_that_powsybl_finds_in_it(tmp_path):
    network = read(tmp_path, "five.raw", RAW)
    solved = solved_by_powsybl(tmp_path / "five.raw").get_bus_breaker_view_buses()
    buses = [bus for bus in network.buses if bus.number]
    voltages = {bus.id: (solved.v_mag[f"B{bus.id}"] / bus.kv, solved.v_angle[f"B{bus.id}"]) for bus in buses}
    assert np.abs(imbalance(network, voltages)[1:]).max() < 0.02
    assert (buses[0].name, buses[0].kind) == ("ASH, N/S", "slack")


def test_a_psse_winding_may_be_out_by_itself(tmp_path):
    assert live(read(tmp_path, "five.raw", RAW.replace("'T3',1", "'T3',3"))) == {"1-2", "2-5", "2-2-3-4/1", "2-3-4/1-3"}


@pytest.mark.parametrize("revision", [34, 35])
def test_later_psse_revisions_have_switches_and_more_ratings(tmp_path, revision):
    ratings = ",0" * 12
    text = (
        f"@!IC,SBASE,REV\n0,100,{revision}\n\n\nGENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@! I,'NAME'\n"
        "1,'A',230,3\n2,'B',230,1\n3,'C',230,1\n0\n0\n0\n0\n"
        f"1,-2,'1',0,0.1,0,'one'{ratings},0,0,0,0,1\n1,3,'1',0,0.1,0,'two'{ratings},0,0,0,0,0\n0\n"
        f"2,3,'1',0.0001{ratings},1,1\n1,3,'2',0.0001{ratings},0,1\n0\n0\nQ"
    )
    assert live(read(tmp_path, "three.raw", text)) == {"1-2", "2-3"}


@pytest.mark.parametrize("given", ["grid.zip", "folder", "folder/grid_EQ.xml"])
def test_cgmes_carries_its_own_power_flow(tmp_path, given):
    (tmp_path / "five.raw").write_text(RAW.replace("0,0,0,-0.05,1", "0,0,0,0,1"))
    solved_by_powsybl(tmp_path / "five.raw").save(str(tmp_path / "grid.zip"), "CGMES")
    zipfile.ZipFile(tmp_path / "grid.zip").extractall(tmp_path / "folder")
    network = read_network(tmp_path / given)
    names = {bus.id: bus.name for bus in network.buses}
    assert [{names[end] for end in b.pair} for b in network.branches if not b.in_service] == [{"CEDAR", "ELM"}]
    assert np.abs(imbalance(network)[[bus.kind != "generator" for bus in network.buses]]).max() < 0.02


def test_cgmes_that_could_fetch_another_file_is_refused(tmp_path):
    pytest.importorskip("pypowsybl")
    with pytest.raises(InputError, match="document type"):
        read(tmp_path, "a_EQ.xml", '<!DOCTYPE x SYSTEM "x.dtd"><rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#"/>')


def test_pandapower_json_carries_the_power_flow_that_pandapower_finds(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    a, b, c, d, e = (pp.create_bus(net, kv) for kv in (110, 110, 20, 10, 20))
    pp.create_ext_grid(net, a)
    pp.create_line(net, a, b, 30, "149-AL1/24-ST1A 110.0", parallel=2)
    pp.create_switch(net, e, pp.create_line(net, c, e, 1, "48-AL1/8-ST1A 20.0"), "l", closed=False)
    pp.create_transformer(net, b, e, "25 MVA 110/20 kV", tap_pos=3)
    pp.create_transformer3w(net, b, c, d, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    net.trafo[["pfe_kw", "i0_percent"]] = net.trafo3w[["pfe_kw", "i0_percent"]] = 0.0
    pp.create_shunt(net, c, -2.0)
    for bus in c, d, e:
        pp.create_load(net, bus, 10, 3, scaling=0.9)
    pp.runpp(net, numba=False)
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    for name in "net.json", "net.xlsx":
        assert np.abs(imbalance(read_network(tmp_path / name))).max() < 0.02


def frame(columns, *rows):
    content = {"columns": columns.split(), "index": list(range(len(rows))), "data": rows}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(content)}


def test_pandapower_switches_count_and_nothing_that_the_file_names_is_called(tmp_path):
    net = {
        "bus": frame("vn_kv in_service", *[[20, True]] * 4, [20, False]),
        "line": frame("from_bus to_bus in_service", [0, 1, True], [1, 2, True], [0, 2, False], [0, 4, True]),
        "switch": frame("bus element et closed", [2, 1, "l", False], [2, 3, "b", True], [0, 3, "b", False]),
        "controller": {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "ran")},
    }
    network = read(tmp_path, "net.json", json.dumps({"_class": "pandapowerNet", "_object": net}))
    assert live(network) == {"0-1", "2-3"}
    assert not (tmp_path / "ran").exists()


def test_a_pypsa_folder_is_read(tmp_path):
    files = {
        "buses": "name,v_nom,x,y\na,100,9.1,48.7\nb,100,9.2,48.8\nc,20,0,0",
        "lines": "name,bus0,bus1,x,type,length,active\n1,a,b,10,,,True\n2,a,b,0,own,50,False\n3,a,b,0,standard,5,True",
        "line_types": "name,x_per_length\nown,0.4",
        "transformers": "name,bus0,bus1,x,s_nom\nT,b,c,0.1,50",
        "links": "name,bus0,bus1\nDC,a,c",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    network = read_network(tmp_path)
    assert [(b.x, b.in_service) for b in network.branches] == [(0.1, True), (0.2, False), (None, True), (0.2, True)]
    assert network.buses[0].position == (9.1, 48.7)


SCRIPT = r"""Clear
New Circuit.feeder
~ basekv=11 bus1=Src  ! a comment
Redirect parts\CODES.dss
New Transformer.T windings=2 xhl=(8 2 /)
~ wdg=1 bus=src kv=11 kva=400
~ wdg=2 bus=A kv=0.4 kva=400
New RegControl.T transformer=T
~ winding=2
var @far=100
New Line.ab a.1.2.3 b linecode=cable length=@far units=m
New Line.bc like=ab bus1=b bus2=c
New Line.ac bus1=a bus2=c switch=yes
Open Line.ac 1
New Line.cd bus1=c bus2=d switch=yes
New Line.ad bus1=a bus2=d enabled=no
New Line.bd bus1=b bus2=d
Line.bd.enabled=false
New Line.tie1 bus1=b bus2=e
BatchEdit Line.tie.* enabled=no
New Line.de bus1=d bus2=e switch=yes
New SwtControl.de SwitchedObj=Line.de Action=Open
/* New Line.ae bus1=a bus2=e
*/
New LoadShape.day npts=2 mult=[1 2] action=dblsave
New Load.house bus1=c.2 phases=1 kv=0.23 kw=5 daily=day
Set voltagebases=[11 0.4] tracecontrol=yes
Solve
Export voltages
exp currents
Save circuit
DOScmd touch ran
"""


def test_an_opendss_script_is_read_without_being_run(tmp_path, monkeypatch):
    pytest.importorskip("opendssdirect")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/codes.dss").write_text("New Linecode.cable r1=0.2 x1=0.08 r0=0.8 x0=0.3 units=km\nShow lines")
    network = read(tmp_path, "feeder.dss", SCRIPT)
    assert live(network) == {"a-src", "a-b", "b-c", "c-d"}
    transformer, cable = network.branches[:2]
    assert (transformer.x, cable.x * 0.4**2 / 100) == pytest.approx((0.04 * 100 / 0.4, 0.008))
    assert {bus.id: bus.phase for bus in network.buses if bus.phase} == {"c": "B"}
    assert {path.name for path in tmp_path.rglob("*")} == {"parts", "codes.dss", "feeder.dss"}


@pytest.mark.parametrize(
    ("name", "text", "module", "extra"),
    [("a.dss", "New Circuit.a", "opendssdirect", "opendss"), ("a.zip", "", "pypowsybl", "cgmes")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, text, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'topostream\[{extra}\]'"):
        read(tmp_path, name, text)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.m", CASE[:-130], "cut short"),
        ("a.m", CASE + "mpc.branch = shuffle(mpc.branch);", "line 17: mpc.branch cannot be worked out"),
        ("a.m", CASE + "if winter\nmpc.branch(1, 11) = 0;\nend", "condition or a loop"),
        ("a.m", CASE.replace("7 9 2 8", "7 8 2 8"), "ends at bus 8"),
        ("a.m", "x = 1;", "no mpc.baseMVA"),
        ("a.raw", RAW[: RAW.index("0 / END OF BRANCH")], "cut short: it ends before its branch data"),
        ("a.raw", "0, 100.0, 33\n1,'A',20.0,3\n0 / END OF BUS DATA", "cut short"),
        ("a.raw", RAW.replace(" 33,", " 23,"), "revision 30 to 35"),
        ("a.dss", "Redirect a.dss", "includes itself"),
        ("a.dss", "Redirect b.dss", "line 1: there is no file b.dss"),
        ("a.dss", "New Line.a bus1=x bus2=y", "defines no circuit"),
        ("a.dss", "New Circuit.a\nNew Transformer.t kvs=(dbl=other)", "line 2: values that come from another file"),
        ("a.p", "", "pickle"),
        ("a.xlsx", "PK, and no more", "damaged or cut short"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_is_explained(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)


def test_a_saved_array_is_a_matrix_and_never_a_pickle(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(3, k=1))
    assert live(read_network(tmp_path / "a.npy")) == {"0-1", "1-2"}
    np.save(content := io.BytesIO(), np.array([{}], object))
    (tmp_path / "a.npy").write_bytes(content.getvalue())
    with pytest.raises(InputError, match="not an array of numbers"):
        read_network(tmp_path / "a.npy")
