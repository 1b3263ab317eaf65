import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w
from scipy import io, signal

from racnet.analysis import plan
from racnet.core import InputError, load_scenario
from racnet.core.scenario.overrides import parse_assignments
from support import PUMP

CLEAN = '[[plants]]\nname = "Kühler"\na_open = 1.1\na_closed = 0.15\ndecay = 0.8\n'
DOUBLE_INTEGRATOR = {"a": [[0, 1], [0, 0]], "b": [0, 1], "continuous": True, "decay": 0.999}


def test_only_the_dynamics_and_the_decay_are_required():
    scenario = load_scenario({"plants": [PUMP]})
    plant = scenario.plants[0]
    assert (scenario.run.slots, scenario.run.seed, scenario.policy.name) == (10_000, 0, "dual")
    assert (plant.channel.mean_gain, plant.harvest.mean, plant.capacity) == (2, 0.5, 100)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "saved.toml").write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert load_scenario("saved.toml").document() == load_scenario(tomllib.loads(CLEAN)).document()


BAD_PLANTS = [
    ({"decai": 0.8}, "plants.0.decai: unknown key; did you mean 'decay'?"),
    ({"decay": 1.2}, "plants.0.decay: is 1.2; give less than 1"),
    ({"decay": "0.8"}, "plants.0.decay: is '0.8'; give a number"),
    ({"decay": True}, "plants.0.decay: is True; give a number"),
    ({"a_open": float("nan")}, "plants.0.a_open: holds nan; give finite numbers"),
    ({"a_open": "1,1"}, "plants.0.a_open: is the text '1,1'; write a number without quotes"),
    ({"a_open": [[1, 2], [3]]}, "plants.0.a_open: has empty or unequal rows"),
    ({"a_open": [[1, 2]]}, "plants.0.a_open: is 1×2; it must be 1×1"),
    ({"a_open": [[1, 0], [0, 1]]}, "plants.0.a_closed: is 1×1; it must be 2×2"),
    ({"a_open": np.eye(33).tolist()}, "past the limit of 32"),
    ({"a_open": "gone.npy"}, "plants.0.a_open: "),
    ({"a_open": "[1 0; 0 1]"}, "plants.0.a_open: is the text '[1 0; 0 1]'; write rows"),
    ({"battery": 50}, "plants.0.battery: is 50; give a table, as in { capacity = 50 }"),
    ({"k": 1}, "plants.0.k: does not go with a_open"),
    ({"noise": -1}, "plants.0.noise: is not positive semidefinite"),
    ({"lyapunov": 0}, "plants.0.lyapunov: is not positive definite"),
    ({"channel": {"model": "raleigh"}}, "channel.model: there is no model 'raleigh'; did you mean"),
    ({"channel": {"mean_gian": 2}}, "plants.0.channel.mean_gian: unknown key; did you mean"),
    ({"channel": "rayleigh"}, "plants.0.channel: must be a table"),
    ({"channel": {"model": "trace", "file": "gone.csv", "step_seconds": 1}}, "channel.file: "),
    ({"harvest": {"mean": 1.5}}, "plants.0.harvest.mean: gives 1.5 packets a slot, and the model"),
    ({"harvest": {"mean": 1, "unit": "mW"}}, "plants.0.joules_per_packet: is needed"),
    ({"harvest": {"mean": 1, "unit": "lux"}}, "plants.0.harvest.panel: is needed"),
    ({"harvest": {"unit": "watt"}}, "plants.0.harvest.unit: is 'watt'; "),
    ({"battery": {"capacity": 0.5}}, "plants.0.battery.capacity: is 0.5 packets, too little"),
    (
        {"battery": {"capacity": 1e-5, "unit": "J"}, "joules_per_packet": 2.341e-4},
        "battery.capacity: holds 10 µJ, and one packet takes 234 µJ; give at least 0.000235",
    ),
    (
        {"harvest": {"mean": 30, "unit": "mW"}, "joules_per_packet": 2e-4},
        'harvest.mean: gives 30 mW, and the model "bernoulli" can give at most 20 mW; lower it',
    ),
    (
        {"harvest": {"unit": "lux", "panel": {"area_cm2": 9, "efficiency": 0.1}}},
        "panel.lumens_per_watt: is needed to turn lux into watts",
    ),
    ({"name": "pump", "decay": 1.2}, "plants.pump.decay: is 1.2"),
    ({"name": "pump", "count": 3, "noise": -1}, "plants.pump.noise: is not positive"),
    ({"name": "no.5", "decay": 1.2}, "plants.0.decay: is 1.2"),
    ({"name": "7", "decay": 1.2}, "plants.0.decay: is 1.2"),
    ({"count": 2049}, "plants.0.count: is 2049; "),
    ({"name": "a\nb"}, "plants.0.name: holds a line break"),
]
BAD_TABLES = [
    ({"slots": 5}, "slots: belongs in a table; did you mean run.slots?"),
    ({"plants": []}, "plants: there are none"),
    ({"plants": [PUMP | {"name": "a"}] * 2}, "plants.1.name: 'a' names two plants"),
    ({"plants": [PUMP | {"count": 3}, {"decay": 0.8}]}, "plants.1.a: is missing"),
    ({"plants": [DOUBLE_INTEGRATOR | {"b": [1, 0]}]}, "plants.0.b: cannot reach"),
    ({"plants": [DOUBLE_INTEGRATOR | {"b": [1, 0, 0]}]}, "plants.0.b: is 3×1; it must be 2×1"),
    ({"plants": [DOUBLE_INTEGRATOR | {"noise": [[1, 2], [2, 1]]}]}, "the eigenvalue -1"),
    ({"medum": {}}, "medum: unknown key; did you mean 'medium'?"),
    ({"medium": {"collision_probability": 1.5}}, "collision_probability: is 1.5; give at most 1"),
    ({"medium": {"exchange": "idael"}}, "medium.exchange: is 'idael'; did you mean 'ideal'?"),
    ({"run": {"slots": 0}}, "run.slots: is 0; give at least 1"),
    ({"run": 5}, "run: is 5; give a table"),
    ({"format": 2}, "format: is 2, and this racnet reads 1; upgrade racnet"),
    ({"events": [{"kind": "jam", "slot": 1, "plant": 0}]}, "events.0.plant: means nothing"),
    ({"events": [{"kind": "gain", "slot": 1}]}, "events.0.factor: is missing"),
    ({"events": [{"kind": "sensor-off", "slot": 1, "plant": 4}]}, "events.0.plant: there is no"),
]


@pytest.mark.parametrize(
    ("tables", "message"), [({"plants": [PUMP | keys]}, m) for keys, m in BAD_PLANTS] + BAD_TABLES
)
def test_bad_input_names_the_file_the_key_and_the_mend(tmp_path, tables, message):
    (tmp_path / "bad.toml").write_text(tomli_w.dumps({"plants": [PUMP]} | tables))
    with pytest.raises(InputError) as raised:
        load_scenario("bad.toml")
    assert str(raised.value).startswith("bad.toml: ")
    assert message in str(raised.value)


def test_an_error_in_one_copy_names_that_copy():
    tables = {"plants": [PUMP | {"name": "pump", "count": 3}]}
    with pytest.raises(InputError, match=r"plants\.pump-2\.decay: is 2; give less than 1"):
        load_scenario(tables, overrides={"plants.2.decay": 2})


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("```", "backticks"),
        ("noise = 0,5", "point"),
        ("noise = “C.npy”", "straight"),
        (r'noise = "C:\data.npy"', "path"),
    ],
)
def test_broken_toml_names_the_line_and_the_likely_fix(tmp_path, line, hint):
    (tmp_path / "bad.toml").write_text(CLEAN + line + "\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"bad.toml: .*line 6.*{hint}"):
        load_scenario("bad.toml")


def test_plants_are_counted_repeated_and_named():
    tables = {"plants": [PUMP | {"name": "pump", "count": 2}, PUMP]}
    assert load_scenario(tables).names == ["pump-0", "pump-1", "plant-2"]
    assert load_scenario(tables, plants=4).names == ["pump-0", "pump-1", "plant-2", "pump-2"]


def test_set_reaches_all_plants_or_one_by_index_or_name():
    assignments = [
        "plants.noise=2",
        "plants.1.noise=3",
        "plants.plant-2.noise=4",
        "plants[3].noise=5",
    ]
    overrides = parse_assignments([*assignments, "run.slots=1e3", "medium.exchange=ideal"])
    scenario = load_scenario(plants=5, overrides=overrides)
    assert [plant.noise for plant in scenario.plants] == [[[2]], [[3]], [[4]], [[5]], [[2]]]
    assert (scenario.run.slots, scenario.medium.exchange) == (1000, "ideal")


def test_a_new_model_or_policy_drops_only_the_keys_that_it_cannot_use():
    first = load_scenario(overrides={"policy.nu_step": 0.1, "policy.margin": 0.1})
    changes = {"plants.0.harvest.model": "mains", "plants.1.harvest.model": "poisson"}
    second = load_scenario(first, policy="static", overrides=changes)
    assert second.plants[0].mains
    assert second.plants[1].harvest.mean == 0.25
    assert (second.policy.options, second.policy.margin) == ({}, 0.1)


def test_matrices_come_from_files_beside_the_scenario(tmp_path):
    folder, a = tmp_path / "elsewhere", [[0.0, 1.0], [-0.5, 0.0]]
    folder.mkdir()
    np.save(folder / "a.npy", a)
    io.savemat(folder / "plant.mat", {"A": a, "B": [[0.0], [1.0]]})
    (folder / "k.csv").write_text("0,5;1,25\n")
    keys = {"a": "a.npy", "b": {"file": "plant.mat", "variable": "B"}, "k": "k.csv", "decay": 0.9}
    (folder / "s.toml").write_text(tomli_w.dumps({"plants": [keys]}))
    plant = load_scenario(folder / "s.toml").plants[0]
    assert (plant.a, plant.b, plant.k) == (a, [[0], [1]], [[0.5, 1.25]])


def test_zero_order_hold_and_lqr_agree_with_closed_forms():
    dynamics = (
        load_scenario({"run": {"slot_seconds": 0.1}, "plants": [DOUBLE_INTEGRATOR]}).loops[0].plain
    )
    a, b = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    cost = np.eye(2)
    for _ in range(2000):
        k = np.linalg.solve(1 + b.T @ cost @ b, b.T @ cost @ a)
        cost = np.eye(2) + a.T @ cost @ (a - b @ k)
    assert dynamics.a_open == pytest.approx(a)
    assert dynamics.a_closed == pytest.approx(a - b @ k)


@pytest.mark.parametrize("dt", [0, None, 0.01, True])
def test_any_object_with_a_b_and_dt_is_a_plant(dt):
    system = SimpleNamespace(A=np.array([[1.05]]), B=np.array([[1.0]]), dt=dt)
    dynamics = load_scenario({"plants": [{"system": system, "decay": 0.99}]}).loops[0].plain
    assert dynamics.a_open.item() == pytest.approx(1.05 if dt else np.exp(0.0105))


def test_a_system_sampled_at_another_period_is_refused():
    system = signal.StateSpace([[1.05]], [[1]], [[1]], [[0]], dt=0.5)
    with pytest.raises(InputError, match=r"every 0\.5 s; set run\.slot_seconds"):
        load_scenario({"plants": [{"system": system, "decay": 0.9}]})


def test_a_run_that_outlasts_a_trace_can_be_refused(tmp_path):
    (tmp_path / "h.csv").write_text("h\n1\n2\n")
    channel = {"model": "trace", "file": "h.csv", "step_seconds": 1, "at_end": "error"}
    tables = {"plants": [PUMP | {"channel": channel}]}
    assert load_scenario(tables, slots=200).run.slots == 200
    with pytest.raises(InputError, match=r"ends after 2 s, and the run lasts 2\.01 s"):
        load_scenario(tables, slots=201)


def test_a_table_that_is_set_whole_comes_before_its_keys():
    overrides = {"policy": {"aim": 0.8}, "plants.0.harvest.model": "mains", "plants.harvest": {}}
    scenario = load_scenario(policy="event", overrides=overrides)
    assert (scenario.policy.name, scenario.policy.options) == ("event", {"aim": 0.8})
    assert [plant.mains for plant in scenario.plants[:2]] == [True, False]


def test_a_policy_table_without_a_name_changes_keys_of_the_scenarios():
    scenario = load_scenario(policy="event", overrides={"plants.0.policy.margin": 0.1})
    assert (scenario.policy_of(0).name, scenario.margin_of(0), scenario.margin_of(1)) == (
        "event",
        0.1,
        0.2,
    )


@pytest.mark.parametrize("header", ["t (ms),Power (mW)", "t_ms,power_mW", "t,P\n(ms),(mW)"])
def test_units_in_a_traces_heading_are_not_ignored(tmp_path, header):
    (tmp_path / "p.csv").write_text(f"{header}\n0,1\n10,2\n20,3\n")

    def harvest(**unit):
        trace = {"model": "trace", "file": "p.csv", "time_column": 1} | unit
        return (
            load_scenario({"plants": [PUMP | {"joules_per_packet": 1, "harvest": trace}]})
            .plants[0]
            .harvest
        )

    with pytest.raises(InputError, match=r"harvest\.unit: is missing, and .* is in mW"):
        harvest()
    assert 'is in mW, and is read with unit = "W"' in harvest(unit="W").unit_clash
    assert harvest(unit="mW").unit_clash is None
    assert harvest(unit="µW").unit == "uW"
    assert harvest(unit="mW").timeline.duration == pytest.approx(0.03)


@pytest.mark.parametrize("call", [{"source": None}, {"overrides": ["a=1"]}, {"policy": object()}])
def test_a_python_caller_is_told_of_the_wrong_type(call):
    with pytest.raises(InputError, match=r"give|must be"):
        load_scenario(**call)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a" + ".a" * 50_000 + " = 1", "line 6: has over 32 levels"),
        ("[" + '"a" . ' * 2_000 + "a]", "line 6: has over 32 levels"),
        ("policy = { " + "a." * 2_000 + "a = 1 }", "line 6: has over 32 levels"),
        ("policy = " + "{ a.a.a = " * 20 + "1" + "}" * 20, "plants.0.policy.* has over 32 levels"),
        ("noise = " + "[" * 2_000 + "]" * 2_000, "has over 32 levels"),
        ("count = " + "9" * 5_000, "line 6: has over 100 digits"),
        ("noise = 0x" + "f" * 5_000, "plants.0.noise: has over 100 digits"),
        ("count = 512\nnoise = [" + "1," * 20_000 + "]", "line 7: noise .* limit of 32"),
        ("count = 512\n'noise' = [" + "1," * 20_000 + "]", "plants.Kühler.noise: .* limit of 32"),
        ("[[plants]]\n" * 2048, "plants: there are more than the limit of 2048 plants"),
    ],
    ids=lambda text: text[:20],
)
def test_absurd_sizes_are_refused_in_few_words(tmp_path, line, message):
    (tmp_path / "big.toml").write_text(CLEAN + line, encoding="utf-8")
    with pytest.raises(InputError, match=f"^big.toml: .*{message}") as refusal:
        load_scenario("big.toml")
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize(
    "assignment",
    ["a." * 2_000 + "a=1", "run.seed=" + "9" * 5_000, f"plants.{'9' * 5_000}.noise=1"],
    ids=["parts", "digits", "index"],
)
def test_absurd_assignments_are_refused_in_few_words(assignment):
    with pytest.raises(InputError) as refusal:
        load_scenario(overrides=parse_assignments([assignment]))
    assert len(str(refusal.value)) < 200


def test_a_guessed_code_page_is_in_the_plans_notes(tmp_path):
    (tmp_path / "s.toml").write_bytes(CLEAN.replace("Kühler", "Насос").encode("cp1251"))
    [note] = plan(load_scenario(load_scenario("s.toml"), seed=1)).notes
    assert 'Windows-1252; if `name = "Íàñîñ"` looks wrong' in note


def test_escapes_in_a_key_stay_text():
    with pytest.raises(InputError, match=r"plants.0.\\x1b\[2J: unknown key"):
        load_scenario({"plants": [PUMP | {"\x1b[2J": 1}]})
