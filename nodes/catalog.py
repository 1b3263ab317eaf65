"""Finds a policy or a controller by its name, and builds it with its options."""

import inspect
from functools import cache, partial
from math import isfinite
from typing import Any

from ..core.errors import InputError, suggest
from ..core.gauges import MAX_GAUGES, valid_gauges
from ..core.protocol.setups import ControllerSetup, Setup, own_copy
from ..core.user_code.loading import find_code, find_policy_code, names_code
from ..core.user_code.timeout import LOAD_SECONDS, UserCall, users_traceback
from .controller import Controller
from .controllers.estimator import Estimator
from .controllers.feedback import StateFeedback
from .controllers.guarded import GuardedController, describe_controller
from .policies import BUILT_IN
from .policy import Policy
from .sensor import PolicyError, Sensor, describe_policy

NodeSetup = Setup | ControllerSetup

_BUILT_IN_CLASSES = {*BUILT_IN.values(), Estimator, StateFeedback}


def find_policy(name: str) -> type[Policy]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    found = find_policy_code(name)
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"policy {name} is no policy; derive it from racnet.nodes.Policy")
    _check_gauges(name, found.gauges)
    return found


def _check_gauges(policy: str, gauges: object) -> None:
    if not valid_gauges(gauges):
        raise InputError(
            f"policy {policy}: gauges must be a tuple of up to {MAX_GAUGES} different attribute "
            'names in ASCII, such as ("credit",)'
        )


def find_controller(name: str) -> type[Controller]:
    if not names_code(name):
        raise InputError(f"controller: is {name!r}; write FILE.py:Class, or module:Class")
    found = find_code(name, "controller", "controller.name")
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(
            f"controller {name} is no controller; derive it from racnet.nodes.Controller"
        )
    return found


def default_options(kind: type) -> dict[str, Any]:
    """Return a class's options with their defaults, which are `Parameter.empty` if missing."""
    parameters = _parameters(kind)
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {each.name: each.default for each in parameters if each.kind in named}


def takes_any_option(kind: type) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in _parameters(kind))


@cache
def _parameters(kind: type) -> list[inspect.Parameter]:
    """Return the parameters after the setup. A compiled `__init__` needs a docstring for this."""
    parameters = list(inspect.signature(kind.__init__).parameters.values())
    return [
        each for place, each in enumerate(parameters) if place > 1 or each.kind is each.VAR_KEYWORD
    ]


def build_node(setup: NodeSetup) -> Sensor | Controller:
    return build_sensor(setup) if isinstance(setup, Setup) else build_controller(setup)


def users_class(setup: NodeSetup) -> str | None:
    """Return the name of the class that this node runs, or None if that is built in."""
    if isinstance(setup, Setup):
        return None if setup.policy in BUILT_IN else setup.policy
    return setup.controller or None


def find_class(setup: NodeSetup) -> type:
    return (
        find_policy(setup.policy) if isinstance(setup, Setup) else find_controller(setup.controller)
    )


def build_sensor(setup: Setup) -> Sensor:
    """Return a sensor that runs the policy which its setup names. This loads its code."""
    policy = find_policy(setup.policy)
    _check_options("policy", setup.policy, setup.options, policy)
    try:
        sensor = Sensor(setup, partial(_instance, policy))
    except ValueError as error:
        raise InputError(f"policy {setup.policy} refuses plant {setup.name}: {error}") from None
    except (Exception, SystemExit):
        raise PolicyError(
            f"{describe_policy(setup)} failed before slot {setup.first_slot}:\n{users_traceback()}"
        ) from None
    _check_initialised(f"policy {setup.policy}", sensor.policy)
    _check_gauges(setup.policy, sensor.log.gauges)  # its __init__ may have set others
    return sensor


def build_controller(setup: ControllerSetup) -> Controller:
    """Return the controller that a setup names. This loads the user's code, if there is any."""
    if not setup.controller:
        return Estimator(setup) if setup.estimator else StateFeedback(setup)
    theirs = find_controller(setup.controller)
    _check_options(f"plants.{setup.name}.controller", setup.controller, setup.options, theirs)
    with UserCall(describe_controller(setup), "before its first slot", LOAD_SECONDS):
        try:
            built = _instance(theirs, setup)
        except ValueError as error:
            built = InputError(f"controller {setup.controller} refuses plant {setup.name}: {error}")
    if isinstance(built, InputError):
        raise built
    _check_initialised(f"controller {setup.controller}", built)
    return GuardedController(setup, built)


def _instance(kind: type, setup: Any) -> Any:
    """A user's class gets a copy of the setup, since the plan and other nodes share its tables."""
    given = setup if kind in _BUILT_IN_CLASSES else own_copy(setup)
    return kind(given, **given.options)


def _check_initialised(who: str, node: Policy | Controller) -> None:
    """Refuse a subclass of a built-in class that left it unbuilt, and so might run on zeros."""
    bases = _BUILT_IN_CLASSES.intersection(type(node).__mro__)
    if getattr(node, "setup", None) is None and any("__init__" in vars(base) for base in bases):
        raise InputError(f"{who}: is not initialised; call super().__init__(setup) in its __init__")


def coasts(controller: Controller) -> bool:
    """Return whether the controller may give a command in a slot without a packet."""
    if isinstance(controller, GuardedController):
        return controller.coasts
    return isinstance(controller, Estimator)


def _check_options(table: str, name: str, options: dict[str, Any], kind: type) -> None:
    defaults, takes_any = default_options(kind), takes_any_option(kind)
    role, own_keys = (
        ("policy", ["name", "margin"]) if table == "policy" else ("controller", ["name"])
    )
    for key, value in options.items():
        if key not in defaults and not takes_any:
            hint = suggest(key, [*own_keys, *defaults])
            raise InputError(f"{table}.{key}: unknown key for {role} {name}; {hint}")
        default = defaults.get(key)
        if type(default) in (int, float) and not (type(value) in (int, float) and isfinite(value)):
            raise InputError(f"{table}.{key}: is {value!r}; give a finite number")
        if type(default) is bool and type(value) is not bool:
            raise InputError(f"{table}.{key}: is {value!r}; give true or false")
    for key, default in defaults.items():
        if default is inspect.Parameter.empty and key not in options:
            raise InputError(f"{table}.{key}: is missing; {role} {name} needs it")
