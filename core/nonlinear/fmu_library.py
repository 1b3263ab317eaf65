"""An FMU's compiled library, called through FMPy in the order that FMI 2.0 prescribes."""

import shutil
import weakref
from contextlib import chdir, suppress
from ctypes import byref
from pathlib import Path, PurePosixPath
from typing import Any

import fmpy
from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from ..arrays import Floats
from ..readers.fmu import Description
from ..user_code.scratch import new_folder
from ..user_code.timeout import WrongAnswer
from ..wording import listed

_TOLERANCE = 1e-8  # for an FMU that controls its error, since differences of steps give A and B

Values = tuple[list[int], Floats]
"""The references of some real variables, and a value for each."""


class _Log:
    """FMPy keeps one logger for the whole process, so all FMUs share one that is never freed."""

    def __init__(self) -> None:
        self.last = ""
        self._logger = fmi2.fmi2CallbackLoggerTYPE(self._keep)
        self._callbacks = fmi2.fmi2CallbackFunctions.from_buffer_copy(fmi2.defaultCallbacks)

    def callbacks(self) -> Any:
        """Return the callbacks for a new instance. Other users of FMPy may have set its logger."""
        self._callbacks.logger = self._logger
        with suppress(OSError, ImportError):  # without the proxy, a message keeps its %s and %g
            from fmpy.logging import addLoggerProxy

            addLoggerProxy(byref(self._callbacks))
        return self._callbacks

    def _keep(self, *arguments: Any) -> None:
        self.last = " ".join((arguments[-1] or b"").decode(errors="replace").split())[:500]


_LOG = _Log()


class FmuLibrary:
    """It has one instance at a time. A call that fails raises WrongAnswer, with the FMU's log."""

    def __init__(self, file: str, description: Description) -> None:
        _check_platform(description)
        self._description = description
        self.reloads = description.has_one_instance
        """Whether each instance gets the library anew, to clear its global variables."""
        self._folder = new_folder()  # its own, so that two plants share no global variable
        self._remove_folder = weakref.finalize(
            self, shutil.rmtree, self._folder, ignore_errors=True
        )
        self._file = file
        self._fmu: Any = None
        self._is_running = self._is_corrupt = False

    def start(self, time: float, starts: Values | None, inputs: Values) -> None:
        """Initialise a new instance, with the start values of its states if they are given.

        fmi2Reset would be quicker, but in many FMUs it crashes or leaves something behind.
        """
        self._free(unload=self.reloads)
        self._fmu = self._fmu or self._load()
        _LOG.last = ""
        try:
            self._fmu.instantiate(callbacks=_LOG.callbacks())
        except Exception:  # FMPy raises nothing more specific
            raise WrongAnswer(f"fmi2Instantiate failed. {_LOG.last}".strip()) from None
        tolerance = self._description.tolerance
        self._call("setupExperiment", tolerance and min(tolerance, _TOLERANCE), time)
        if starts:
            self.set(*starts)
        self._call("enterInitializationMode")
        self.set(*inputs)
        self._call("exitInitializationMode")
        self._is_running = True

    def set(self, references: list[int], values: Floats) -> None:
        self._call("setReal", references, values.tolist())

    def get(self, references: list[int]) -> list[float]:
        return self._call("getReal", references)

    def step(self, time: float, seconds: float) -> None:
        self._call("doStep", time, seconds)

    def close(self) -> None:
        self._free(unload=True)
        self._remove_folder()

    def _load(self) -> Any:
        try:
            if not any(self._folder.iterdir()):
                fmpy.extract(self._file, str(self._folder))
            with chdir(Path.cwd()):  # FMPy stays in the library's folder if loading fails
                return fmi2.FMU2Slave(
                    guid=self._description.guid,
                    modelIdentifier=self._description.identifier,
                    unzipDirectory=str(self._folder),
                )
        except Exception as error:  # FMPy raises nothing more specific
            raise WrongAnswer(f"its library cannot be used: {error.__context__ or error}") from None

    def _call(self, function: str, *arguments: Any) -> Any:
        _LOG.last = ""
        try:
            return getattr(self._fmu, function)(*arguments)
        except FMICallException as error:
            self._is_running, self._is_corrupt = False, error.status == fmi2.fmi2Fatal
            raise WrongAnswer(f"{error} {_LOG.last}".strip()) from None

    def _free(self, *, unload: bool) -> None:
        """After fmi2Error an instance may only be freed, and after fmi2Fatal not even that."""
        if self._fmu is None:
            return
        if self._is_running:
            with suppress(WrongAnswer):
                self._call("terminate")
        if self._fmu.component and not self._is_corrupt:
            self._fmu.fmi2FreeInstance(self._fmu.component)
        self._fmu.component = None
        if unload or self._is_corrupt:
            self._fmu.freeLibrary()
            self._fmu = None
        self._is_running = self._is_corrupt = False


def _check_platform(description: Description) -> None:
    paths = [PurePosixPath(name.replace("\\", "/")).parts for name in description.files]
    platforms = sorted({path[1] for path in paths if len(path) > 2 and path[0] == "binaries"})
    if fmpy.platform in platforms:
        return
    has = f"binaries only for {listed(platforms, most=8)}" if platforms else "no binaries"
    has_sources = any(path[:1] == ("sources",) for path in paths)
    hint = ", or build its sources with `fmpy compile`" if has_sources else ""
    raise WrongAnswer(f"it has {has}; export it for {fmpy.platform}{hint}")
