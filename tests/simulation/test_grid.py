import pandapower
import pandapower.networks
import pandas as pd
import pytest

from h2market import InputError, Scenario, check_ac, clear, example_case, load_case, read_feeder
from tests.markets import CASE_TOML, write_case

MATPOWER = """\
function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% kW and kvar
  1 3 0   0  0 0 1 1 0 20 1 1   1;
  2 1 100 60 0 0 1 1 0 20 1 1.1 0.9;
  3 1 90  40 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1.02 100 1 10 0];
mpc.branch = [
  1 2 0.5 0.25 0 4 0 0 0 0 1 -360 360;
  2 3 2   1    0 0 0 0 0 0 1 -360 360;
  3 1 2   2    0 0 0 0 0 0 0 -360 360;  % a tie line
];
"""
CONVERSIONS = """\
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
    GS, BS] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def check_bare(network, bus):
    """The feeder with one idle microgrid."""
    case = example_case("ieee33")
    idle = case.microgrids[0].replace(exchange_limit_mw=0, bus=bus)
    case = case.replace(microgrids=[idle], network=network, market=case.market.replace(import_limit_mw=100))
    return check_ac(clear(case, "fixed", scenarios=[Scenario(load_mw=[1], wholesale_price=[30])])).iloc[0]


@pytest.mark.parametrize(("source", "bus"), [("example", "18"), ("pandapower", "17")])
def test_the_bare_33_bus_feeder_under_ac_flow(source, bus):
    network = example_case("ieee33").network if source == "example" else read_feeder(pandapower.networks.case33bw())
    found = check_bare(network, bus)
    assert found.losses_kw == pytest.approx(202.68, abs=0.005)
    assert (found.lowest_bus, round(found.lowest_pu, 4)) == (bus, 0.9131)
    assert 0 < found.linear_error_pu < 0.01


def test_the_ieee33_example_binds_and_its_folder_can_be_checked(command, tmp_path):
    assert command("init", "mine", "--example", "ieee33")[0] == 0
    evening = Scenario(load_mw=[0.5, 0.86, 0.88], wholesale_price=[20, 30, 35])
    result = clear(tmp_path / "mine", scenarios=[evening], out=tmp_path / "out")
    assert result.status == "optimal"
    assert pd.read_csv(tmp_path / "out/voltages.csv").voltage_pu.min() == pytest.approx(0.91)
    assert len(pd.read_csv(tmp_path / "out/flows.csv")) == 32 * 3
    assert (tmp_path / "out/feeder.png").exists()
    status, out, _ = command("check", "out", "--out", "ac.csv")
    assert status == 0
    assert "a voltage limit is passed" in out
    assert list(pd.read_csv(tmp_path / "ac.csv").losses_kw) == pytest.approx(list(check_ac(result).losses_kw))


def ring(closed):
    net = pandapower.create_empty_network()
    top = pandapower.create_bus(net, 110, name="HV")
    a, b, c, d = (pandapower.create_bus(net, 20, name=name) for name in "ABCD")
    pandapower.create_ext_grid(net, top)
    pandapower.create_transformer_from_parameters(net, top, a, 25, 110, 20, 0.3, 12, 0, 0)
    lines = [
        pandapower.create_line_from_parameters(net, *ends, 2, 0.3, 0.4, 0, 0.2) for ends in ((a, b), (b, c), (c, a))
    ]
    pandapower.create_switch(net, c, lines[2], "l", closed=closed)
    pandapower.create_switch(net, c, d, "b")
    pandapower.create_load(net, d, 4, 1, scaling=0.5)
    pandapower.create_sgen(net, b, 0.5)
    return net


def test_a_pandapower_file_with_a_transformer_and_switches_has_the_same_ac_flow(tmp_path):
    net = ring(closed=False)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    found = check_bare(read_feeder(tmp_path / "net.json"), "A")
    pandapower.runpp(net, numba=False)
    assert found.lowest_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-8)
    assert found.losses_kw == pytest.approx(1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), abs=1e-4)


def test_a_closed_ring_is_refused_by_naming_its_loop():
    with pytest.raises(InputError, match=r"meshed: [ABC] - [ABC] - [ABC] - [ABC] is a loop"):
        read_feeder(ring(closed=True))


@pytest.mark.parametrize(("code", "ohm", "mw"), [(CONVERSIONS, 0.5, 0.1), ("", 0.5 * 40, 100)])
def test_a_matpower_case_is_read_in_the_units_that_its_code_gives(tmp_path, code, ohm, mw):
    (tmp_path / "three.m").write_text(MATPOWER + code)
    text = CASE_TOML.split("[network]")[0].replace("B1", "2").replace("B2", "3")
    network = load_case(write_case(tmp_path, text + '[network]\nfile = "three.m"\nvoltage_min_pu = 0.95')).network
    assert [(line.to_bus, line.limit_mw) for line in network.lines] == [("2", 4), ("3", None)]
    assert (network.lines[0].resistance_ohm, network.loads[0].load_mw) == pytest.approx((ohm, mw))
    assert (network.substation_voltage_pu, network.voltage_min_pu, network.voltage_max_pu) == (1.02, 0.95, 1.1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MATPOWER + "mpc.bus(:, PD) = 2 * mpc.bus(:, PD);", "only MATLAB can run"),
        (MATPOWER.replace("0 0 -360 360;  %", "0 1 -360 360;  %"), "is a loop"),
        (MATPOWER.replace("100 60 0 0", "100 60 0 5"), "bus 2 has a shunt"),
        (MATPOWER.replace("4 0 0 0 0 1", "4 0 0 1.05 0 1"), "off-nominal tap"),
        ("", "mpc.bus must be a table"),
    ],
)
def test_a_matpower_case_that_would_be_misread_is_refused(tmp_path, text, words):
    (tmp_path / "three.m").write_text(text)
    with pytest.raises(InputError, match=words):
        read_feeder(tmp_path / "three.m")
