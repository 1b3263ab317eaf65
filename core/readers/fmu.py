"""Reads what an FMU of FMI 2.0 says about itself, without running its code."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring
from zipfile import BadZipFile, ZipFile

from ..errors import BadKey

MAX_FMU_BYTES = 512 << 20


class Variable(NamedTuple):
    name: str
    reference: int
    """Real variables with the same reference are aliases of each other."""
    causality: str
    type: str


class State(NamedTuple):
    variable: Variable
    dependencies: list[Variable] | None
    """What its derivative depends on. None stands for everything."""


@dataclass(frozen=True)
class Description:
    guid: str
    identifier: str
    files: list[str]
    variables: dict[str, Variable]
    states: list[State]
    """Those of ModelStructure/Derivatives. An FMU for co-simulation need not list any."""
    step: float | None
    """The step that it prefers, which is often that of its solver."""
    tolerance: float | None
    takes_any_step: bool
    """canHandleVariableCommunicationStepSize."""
    has_one_instance: bool
    """canBeInstantiatedOnlyOncePerProcess."""

    def hidden_states(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the listed states that are not among these variables, and may act on them."""
        named = {self.variables[name].reference for name in names}
        known = [each for each in self.states if each.variable.reference in named]
        hidden = [each.variable for each in self.states if each not in known]
        if len(known) >= len(named) and all(each.dependencies is not None for each in known):
            causes = {cause.reference for each in known for cause in each.dependencies or ()}
            hidden = [each for each in hidden if each.reference in causes]
        return tuple(each.name for each in hidden)


def read_description(file: Path) -> Description:
    try:
        with ZipFile(file) as archive:
            size, files = sum(each.file_size for each in archive.infolist()), archive.namelist()
            if size > MAX_FMU_BYTES:
                raise BadKey(
                    "fmu", f"unpacks to over {MAX_FMU_BYTES >> 20} MiB, the limit; reduce it"
                )
            root = fromstring(archive.read("modelDescription.xml"))
        interface = root.find("CoSimulation")
        if not root.get("fmiVersion", "").startswith("2.") or interface is None:
            raise BadKey("fmu", f"{file} is not for co-simulation with FMI 2.0; export it as that")
        return _description(root, interface, files)
    except BadKey:
        raise
    except OSError as error:
        raise BadKey("fmu", f"{file}: {error.strerror}; check the path") from None
    except (BadZipFile, LookupError, ParseError, RuntimeError, ValueError, zlib.error):
        raise BadKey("fmu", f"{file} is damaged, or no FMU; export it again") from None


def _description(root: Element, interface: Element, files: list[str]) -> Description:
    elements = dict(enumerate(root.iterfind("ModelVariables/ScalarVariable"), start=1))
    variables = {
        index: Variable(
            each.attrib["name"],
            int(each.attrib["valueReference"]),
            each.get("causality", "local"),
            each[0].tag,
        )
        for index, each in elements.items()
    }
    states = []
    for unknown in root.iterfind("ModelStructure/Derivatives/Unknown"):
        derivative = elements[int(unknown.attrib["index"])][0]
        # A derivative that names no state stands for it, since there is one all the same.
        state = variables[int(derivative.get("derivative", unknown.attrib["index"]))]
        indices = unknown.get("dependencies")
        causes = None if indices is None else [variables[int(each)] for each in indices.split()]
        states.append(State(state, causes))
    experiment = root.find("DefaultExperiment")
    return Description(
        guid=root.get("guid", ""),
        identifier=interface.attrib["modelIdentifier"],
        files=files,
        variables={each.name: each for each in variables.values()},
        states=states,
        step=_positive(experiment, "stepSize"),
        tolerance=_positive(experiment, "tolerance"),
        takes_any_step=interface.get("canHandleVariableCommunicationStepSize") in ("true", "1"),
        has_one_instance=interface.get("canBeInstantiatedOnlyOncePerProcess") in ("true", "1"),
    )


def _positive(element: Element | None, attribute: str) -> float | None:
    with suppress(ValueError):
        if element is not None and 0 < (number := float(element.get(attribute, ""))) < inf:
            return number
    return None
