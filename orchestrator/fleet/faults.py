"""`inject_fault`: adds an event to a live run, or ends those in force."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from time import monotonic
from typing import Any

from ...analysis.runs import read_run
from ...core import files
from ...core.arrays import accepts_numpy_scalars
from ...core.errors import InputError, RunError
from ...core.files import Folder
from ...core.protocol import messages
from ...core.protocol.link import Link
from ...core.protocol.secret import read_secret
from ...core.scenario.documents import plain
from ...core.scenario.events import Event

_TIMEOUT = 5.0


@accepts_numpy_scalars
def inject_fault(
    run: Folder,
    kind: str,
    *,
    slot: int | None = None,
    duration: int | None = None,
    plant: int | str | None = None,
    factor: float | None = None,
    probability: float | None = None,
    state: int | str | None = None,
    amount: float | None = None,
    channels: Sequence[int] | None = None,
) -> int:
    """Add an event to the live run whose folder is `run`. Returns the slot in which it begins.

    The arguments are the keys of an `[[events]]` table. The event is saved in the run's scenario.
    The kind "clear" ends those that are in force.
    """
    return send_fault(Path(run), event_from(locals())).slot


def event_from(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return an event's table, from those arguments that are named as its keys and are not None."""
    given = {key: arguments[key] for key in Event.model_fields if arguments[key] is not None}
    return plain(given)


def send_fault(folder: Path, event: dict[str, Any]) -> messages.Scheduled:
    if (status := read_run(folder).summary.status) != "running":
        raise InputError(f"{folder}: the run is {status}; a fault needs a live `racnet up`")
    if not (folder / files.ADDRESS).exists():
        cause = "is a run of `simulate`, which takes no live faults"
        raise InputError(cause, origin=str(folder), hint="add [[events]] to its scenario")
    for key, value in event.items():
        numbers = value if isinstance(value, list) else [value]
        if any(isinstance(each, int) and abs(each) >= 2**63 for each in numbers):
            raise InputError(f"{key}: is {value}; give a smaller number")

    address, secret = (folder / files.ADDRESS).read_text(), read_secret(folder / files.SECRET)
    with Link(address, secret, join_timeout=_TIMEOUT) as link:
        link.send(messages.Fault(secret, event))
        deadline = monotonic() + _TIMEOUT
        while monotonic() < deadline:
            match link.receive():
                case messages.Scheduled() as answer:
                    return answer
                case messages.Refused(reason):
                    raise InputError(f"{folder}: the run refused the fault: {reason}")
    raise RunError(f"{folder}: the run did not answer within {_TIMEOUT:g} s")
