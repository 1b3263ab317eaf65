"""Classes and functions that a Python program passes in place of their names.

Such an object gets a name that holds in this process. To leave the process it is pickled into the
source of a module, and then travels as any user's file does.
"""

import pickle
import re
import sys
from base64 import encodebytes
from collections.abc import Iterable
from contextlib import suppress
from textwrap import indent
from typing import Any

from ..errors import InputError

_PREFIX = "<python"
_OBJECTS: dict[str, Any] = {}
_ADOPTED: dict[str, bytes] = {}
_MODULE = """\
# {member}, as it was passed from Python {version}. Only that version can run this file.
{source}
import base64
import pickle
import sys

if sys.version_info[:2] != {version_info}:
    raise RuntimeError("{member} was saved by Python {version}; run it with that")
{member} = pickle.loads(base64.b64decode('''
{pickled}
'''))
"""


def name_of(code: Any) -> str:
    for name, known in _OBJECTS.items():
        if known is code:
            return name
    member = _member(code)
    namesakes = sum(label(name) == member for name in [*_OBJECTS, *_ADOPTED])
    name = f"{_PREFIX}{f' {namesakes + 1}' if namesakes else ''}>:{member}"
    _OBJECTS[name] = code
    return name


def _member(code: Any) -> str:
    own = getattr(code, "__name__", None) or getattr(code, "name", None)
    member = re.sub(r"\W", "", own if isinstance(own, str) else type(code).__name__)
    return member if member.isidentifier() and member != "lambda" else "anonymous"


def is_object(name: str) -> bool:
    return name.startswith(_PREFIX)


def label(name: str) -> str:
    return name.rpartition(":")[2]


def find(name: str) -> Any:
    if name in _ADOPTED:
        _OBJECTS[name] = pickle.loads(_ADOPTED.pop(name))
    if name not in _OBJECTS:
        raise InputError(
            f"{label(name)} was an object in another Python process, and is not here; pass it "
            "again, or name a file with FILE.py:Name"
        )
    return _OBJECTS[name]


def pickles(names: Iterable[str]) -> dict[str, bytes]:
    """Pickle the objects among these names, for another process to `adopt`."""
    return {name: dumps(find(name)) for name in names if is_object(name)}


def adopt(pickled: dict[str, bytes]) -> None:
    _ADOPTED.update({name: each for name, each in pickled.items() if name not in _OBJECTS})


def as_source(name: str) -> bytes:
    """Return a module that defines the object as it is now, with the variables that it uses."""
    import inspect

    source = ""
    with suppress(OSError, TypeError, SyntaxError):  # a notebook keeps no source of classes
        source = indent(inspect.getsource(find(name)), "# ", lambda line: True)
    return _MODULE.format(
        member=label(name),
        version="{}.{}".format(*sys.version_info),
        version_info=sys.version_info[:2],
        source=source,
        pickled=encodebytes(dumps(find(name))).decode().strip(),
    ).encode()


def dumps(code: Any) -> bytes:
    from . import pickling  # only here, since no node needs cloudpickle

    try:
        return pickling.dumps(code)
    except Exception as error:
        raise InputError(
            f"{_member(code)} cannot be sent to another process or kept in a folder ({error}); "
            "let it open files and locks itself, and not take them from a global variable"
        ) from None
