"""The built-in policies. Numbers in brackets are equations of the paper, arXiv:1801.10141."""

from importlib import import_module

from ...core.profiles import PROFILES
from ..policy import Policy


def _class_of(name: str) -> type[Policy]:
    module = import_module(f".{name.replace('-', '_')}", __name__)
    return getattr(module, name.title().replace("-", ""))


BUILT_IN = {name: _class_of(name) for name in PROFILES}
# So that `from racnet.nodes.policies import Dual` works.
globals().update({policy.__name__: policy for policy in BUILT_IN.values()})
