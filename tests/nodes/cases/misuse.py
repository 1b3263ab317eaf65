"""Calls every method of the compiled classes that users can reach, wrongly, and counts the calls.

Any exception will do. The process must only survive.
"""

import faulthandler
import sys
import warnings
from contextlib import suppress
from copy import copy
from dataclasses import fields, replace
from itertools import product

from racnet.core import load_scenario
from racnet.nodes import Packet, Reading
from racnet.nodes.controllers.estimator import Estimator
from racnet.nodes.controllers.feedback import StateFeedback
from racnet.nodes.policies import BUILT_IN
from racnet.nodes.policies.neighbours import Neighbours
from racnet.orchestrator.experiment import prepare

faulthandler.enable()
warnings.simplefilter("ignore")
sys.unraisablehook = lambda error: None

PLANT = {"a": [[1, 0.1], [0, 1]], "b": [0, 1], "c": [[1, 0]], "measurement_noise": 0.1}
PLANT |= {"filter": "controller", "on_loss": "predict", "count": 3}
EXPERIMENT = prepare(
    load_scenario({"medium": {"acknowledge": True}, "plants": [PLANT]}), force=True
)
SETUP, CONTROLLER_SETUP = EXPERIMENT.sensors[1], EXPERIMENT.controllers[1]

PACKET = Packet(0, 5, (1.0,), 0.1, (1.0, 2.0, 3.0), ())
PACKETS = [
    PACKET,
    Packet.__new__(Packet),
    *(PACKET._replace(sender=sender) for sender in (-1, 10**9)),
    *(PACKET._replace(state=each, prices=each) for each in ((), (None, None), (1.0,) * 99)),
]
READING = Reading(5, (1.0,), 1.0, 0.9, 9.0, (PACKET,), (), True)
READINGS = [
    READING,
    Reading.__new__(Reading),
    READING._replace(slot=-7, state=()),
    READING._replace(state=(1.0,) * 99, away=(None, -1)),
    *(READING._replace(heard=[each]) for each in (None, 1, *PACKETS)),
]
ARGUMENTS = [
    (),
    *product([None, -1, -(10**9), 0, 99, *PACKETS, *READINGS]),
    *product([None, -1, -(10**9), 10**9], [0.5]),
    *product([None, *READINGS], [0.5], [True]),
]


def odd_setups(setup):
    """Yield it, and then with each number out of range, and each tuple or matrix out of shape."""
    yield setup
    for name in (field.name for field in fields(setup)):
        for value in odd_values(getattr(setup, name)):
            yield replace(setup, **{name: value})


def odd_values(value):
    if isinstance(value, dict):
        return [value | {key: odd} for key in value for odd in odd_values(value[key])[:3]]
    if isinstance(value, tuple | list):
        return [value[:1], value * 50, ()]
    return [-1, 0, 10**6] if type(value) is int else []


def instances(kind, setup, *arguments, **options):
    """Yield it unbuilt, half built, built from odd setups, and with each attribute spoilt."""
    yield kind.__new__(kind)
    for each in odd_setups(setup):
        node = kind.__new__(kind)
        with suppress(Exception):
            node.__init__(each, *arguments, **options)
        yield node
    others = None, -1, 10**6, Neighbours.__new__(Neighbours)
    for name, value in product(public_names(kind), others):
        with suppress(Exception):
            node = kind(setup, *arguments, **options)
            setattr(node, name, value)
            yield node


def public_names(kind):
    return [name for name in dir(kind) if not name.startswith("__")]


def misuse(node):
    calls = 0
    with suppress(Exception):
        copy(node)
    for name in public_names(type(node)):
        member = None
        with suppress(Exception):
            member = getattr(node, name)
            member[-1], member[-(10**9)], member[10**9]
        for arguments in ARGUMENTS if callable(member) else ():
            calls += 1
            try:  # noqa: SIM105, as `suppress` would double the time
                member(*arguments)
            except Exception:
                pass
    return calls


NODES = [
    PACKETS,
    READINGS,
    instances(Neighbours, SETUP, SETUP.planned_phis, as_phi=False),
    *(instances(policy, SETUP) for policy in BUILT_IN.values()),
    *(instances(controller, CONTROLLER_SETUP) for controller in (Estimator, StateFeedback)),
]
print(sum(misuse(node) for nodes in NODES for node in nodes))
