"""A unit that a file states is applied or remarked on, wherever it stands."""

from pathlib import Path

import pytest
from scipy import constants

from racnet.core import InputError, inspect_trace, load_scenario
from support import PUMP

ROWS = "2024-06-01 12:00,10\n2024-06-01 12:01,10\n2024-06-01 12:02,10\n"
SUN = {"area_cm2": 1, "efficiency": 0.1}
LAMP = SUN | {"lumens_per_watt": 100}


def plant(text, table="harvest", **keys):
    Path("log.csv").write_text(text, encoding="utf-8")
    trace = {"model": "trace", "file": "log.csv", "column": 2, "time_column": 1} | keys
    return load_scenario({"plants": [PUMP | {"joules_per_packet": 1, table: trace}]}).plants[0]


def headed(heading):
    return f'time,"{heading}"\n{ROWS}'


def inspected(text, column=2, **keys):
    Path("log.csv").write_text(text, encoding="utf-8")
    return inspect_trace("log.csv", column, **keys)


@pytest.mark.parametrize(
    ("heading", "unit", "panel", "watts"),
    [
        ("Intensity, lum/ft²", "fc", LAMP, 1e-7 / constants.foot**2),
        ("Light (foot-candles)", "fc", LAMP, 1e-7 / constants.foot**2),
        ("E [klx]", "klux", LAMP, 1e-4),
        ("lux", "lux", LAMP, 1e-7),
        ("Sun (kW/m2)", "kW/m2", SUN, 1e-2),
        ("SW_IN / W m⁻²", "W/m2", SUN, 1e-5),
        ("UV (µW/cm²)", "uW/cm2", SUN, 1e-7),
        ("GHI (Wh/m2)", "Wh/m2", SUN, 1e-5 * constants.hour / 60),
        ("SlrMJ_Tot MJ/m^2", "MJ/m2", SUN, 10 / 60),
        ("rad_mj_m2", "MJ/m2", SUN, 10 / 60),
        ("Q (in J/cm2)", "J/cm2", SUN, 0.1 / 60),
        ("Sun (kW-hr/m^2/day)", "kWh/m2/day", SUN, 1e-2 / 24),
        ("powerMilliwatts", "mW", None, 1e-3),
        ("POWER_MW", "mW", None, 1e-3),
        ("Farm (MW)", "MW", None, 1e6),
        ("power_nW_min", "nW", None, 1e-9),
        ("Yield, mWh", "mWh", None, 1e-3 * constants.hour / 60),
        ("energy_uJ", "uJ", None, 1e-6 / 60),
    ],
)
def test_the_unit_that_a_refusal_advises_gives_the_right_power(heading, unit, panel, watts):
    with pytest.raises(InputError, match=f'unit: is missing, .* set unit = "{unit}"'):
        plant(headed(heading))
    assert f'set unit = "{unit}"' in plant(headed(heading), unit="W").harvest.unit_clash
    found = plant(headed(heading), unit=unit, panel=panel)
    assert found.harvest.unit_clash is None
    assert found.mean_harvest(slot_seconds=1) == pytest.approx(10 * watts, rel=1e-12, abs=0)


@pytest.mark.parametrize("table", ["harvest", "channel"])
@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Current(uA)", "uA"),
        ("current_ma", "mA"),
        ("I (A)", "A"),
        ("I1L [pA]", "pA"),
        ("Panel [V]", "V"),
        ("PAR (µmol m-2 s-1)", "umol/m2/s"),
        ("PAR, µmol/s/m²", "umol/m2/s"),
        ("Sun (Btu/h/ft2)", "Btu/ft2/h"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused_or_warned_of(heading, unit, table):
    with pytest.raises(InputError, match=f"is in {unit}; convert the column"):
        plant(headed(heading), table)
    chosen = plant(headed(heading), table, unit="mW" if table == "harvest" else "linear")
    assert f"is in {unit}, and is read with" in getattr(chosen, table).unit_clash


@pytest.mark.parametrize(
    "heading",
    [
        *("P (0.1 mW)", "P (mW x 10)", "P (erg/s)", "Sun (W/m2/nm)", "P (%)", "Node (A)"),
        *("I1L [10pA]", "I (100 pA)", "V1 [10nV]", "P (0.1µW)", "P [1e-3W]", "E [x10lux]"),
    ],
)
def test_a_doubtful_unit_warns_and_refuses_nothing(heading):
    for keys in ({}, {"unit": "mW"}):
        assert "seems to be in" in plant(headed(heading), **keys).harvest.unit_clash


@pytest.mark.parametrize(
    "heading", ["pdr", "PRR", "link_pdr_avg", "PER", "Delivery ratio", "packetLoss"]
)
def test_a_share_of_packets_is_no_gain(heading):
    with pytest.raises(InputError, match="is a share of packets by its name, and no gain"):
        plant(headed(heading), "channel")
    assert "no gain" in plant(headed(heading), "channel", unit="dB").channel.unit_clash


def test_gains_that_may_be_delivery_ratios_warn_until_their_unit_is_given():
    ratios = "0,1.0\n60,0.98\n120,0.99\n"
    assert "A delivery ratio is no gain" in plant(ratios, "channel").channel.unit_clash
    assert plant(ratios, "channel", unit="linear").channel.unit_clash is None
    for heading in ("gain per link", "upper", "snr"):
        assert plant(headed(heading), "channel").channel.unit_clash is None


def test_an_unknown_unit_is_named():
    assert "'counts' is no unit" in plant(headed("Light (counts)")).harvest.notes[0]
    with pytest.raises(InputError, match="line 3: 'counts' after a number is no unit"):
        inspected("t,v\n10:00,12 counts\n10:01,13 counts\n")


@pytest.mark.parametrize(
    "heading",
    [
        "w",
        "node A",
        "light_cal",
        "UV",
        "pv",
        "PV",
        "Panel NW",
        "gain_ma",
        "G(i)",
        "e (packets/slot)",
        "x (S/N: 7)",
    ],
)
def test_a_word_is_no_unit(heading):
    harvest = plant(f"A 5 W panel at 105.2 W, in a shed\n{headed(heading)}").harvest
    assert (harvest.unit_clash, harvest.notes) == (None, [])


def test_an_hours_energy_is_the_mean_power():
    hourly = "time,GHI (Wh/m2)\n10:00:00,1\n11:00:00,2\n"
    assert plant(hourly, unit="W/m2", panel=SUN).harvest.unit_clash is None


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [(zip(range(9), range(9), strict=True), "running total"), ([(0, 2), (1, 1), (5, 2)], "uneven")],
)
def test_energies_that_may_not_be_those_of_one_step_are_warned_of(rows, doubt):
    text = "s,E (J)\n" + "".join(f"{time},{energy}\n" for time, energy in rows)
    assert doubt in plant(text, unit="J").harvest.unit_clash


@pytest.mark.parametrize(
    ("unit", "message"),
    [("kw/m2", 'write it as "kW/m2"'), ("mA", "a unit of power or light"), ("J", "only a trace")],
)
def test_a_faulty_unit_is_not_corrected_to_one_of_another_size(unit, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"plants": [PUMP | {"harvest": {"unit": unit}}]})


@pytest.mark.parametrize(
    "text",
    [
        "# Unit: mW\nt,p\n0,1\n1,2\n",
        "Units,mW\n\nt,p\n0,1\n1,2\n",
        "Power in mW, temp in °C\nt,power,temp\n0,1,7\n1,2,7\n",
        "sun: irradiance (W/m2)\npv: power (mW)\n\nt,pv,sun\n0,1,7\n1,2,7\n",
        "t,P,G\n0,1,7\n1,2,7\n\nG: Irradiance (W/m2)\nP: Power (mW)\n",
        "t,p,e\ns,mW,fc\n0,1,7\n1,2,7\n",
        "Y_Unit_Label\tmW\tVolts\n***End_of_Header***\nX_Value\ta\tb\n0\t1\t7\n1\t2\t7\n",
        "t,p\n0,1 mW\n1,2mW\n",
        "t,p\n10:00,1 mW\n10:01,2 mW\n",
        "t p\n0 1 mW\n1 2 mW\n",
        "t,value,unit\n0,1,mW\n1,2,mW\n",
        "t: 0, p: 1 mW\nt: 1, p: 2 mW\n",
    ],
)
def test_a_unit_is_found_wherever_it_stands(text):
    info = inspected(text)
    assert (info.unit, info.first_values) == ("mW", [1, 2])


def test_a_unit_in_a_title_is_a_hint():
    text = f"Roof readings in klx\n{headed('light')}"
    assert "by line 1" in plant(text, unit="lux", panel=LAMP).harvest.unit_clash
    assert plant(text, unit="klux", panel=LAMP).harvest.unit_clash is None


def test_a_unit_in_passing_is_a_hint():
    channel = plant(f"# gain: linear, converted from dB\n{headed('gain')}", "channel").channel
    assert "seems to be in dB" in channel.unit_clash


def test_neither_a_rating_nor_a_label_is_the_columns_unit():
    assert inspected("Panel,5 W\nt,light_lux\n0,1\n1,2\n").unit == "lux"
    assert inspected("t,v,unit\n0,1,A\n1,2,B\n").unit is None


def test_cells_with_several_prefixes_are_brought_to_one():
    info = inspected(
        "t;p\n10:00;950 mW\n10:01;1,25 W\n10:02;ERR\n10:03;2 kW\n", None, missing="err"
    )
    assert (info.unit, info.first_values) == ("W", [pytest.approx(0.95), 1.25, None, 2000])


def test_rows_in_units_of_different_things_must_be_told_apart():
    text = "t,id,value,unit\n0,a,1,mW\n0,b,20,°C\n1,a,2,mW\n"
    with pytest.raises(InputError, match=r"line 2: .* is in 'mW' here, and in °C elsewhere"):
        inspected(text, "value")
    assert inspected(text, "value", where={"id": "a"}).unit == "mW"


@pytest.mark.parametrize("name", ["light", "Light (lux)"])
def test_a_name_is_found_before_its_unit_and_serial_number(name):
    assert inspected("t;Light (lux) S/N: 1;Light source\n0;5;1\n1;6;1\n", name).sum == 11
