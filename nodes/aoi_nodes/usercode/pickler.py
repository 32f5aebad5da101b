"""Pickles a user's object together with all of their own code and data that it reaches, as it is in memory.

Another process could import their modules by name, but would then run whatever version it finds. The stream
holds the object, and then dictionaries of the modules that imports must give; see `usercode.unpickled`.
"""

import functools
import io
import operator
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from aoi_nodes.usercode.imports import imported_by, loaded_among
from aoi_nodes.usercode.ownership import (
    OUR_PACKAGES,
    holds_own_machine_code,
    own_modules,
    package_of,
    with_parents,
)

_REGISTERING = threading.RLock()
_IDENTITY = ("__name__", "__package__", "__file__")
_OF_THIS_PROCESS = ("__builtins__", "__cached__", "__loader__", "__path__", "__spec__", "__warningregistry__")
_CACHED_FUNCTION = type(functools.cache(print))


class Copy(NamedTuple):
    """A pickle, and the names of the user's modules that it needs."""

    content: bytes
    held: list[str]
    left_out: dict[str, str]  # packages that must be imported from their files, each with the cause
    constants: bytes  # of libraries, which compiled code would take in as they are now


class _Made:
    """Stands in a pickle for the result of a call, which is then given the attributes in `state`."""

    def __init__(self, make: Callable[..., Any], *arguments: Any, state: Any = None) -> None:
        self._reduced = (make, arguments, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Copies the `own` modules. Each keeps one namespace, which the copies of its functions share."""

    def __init__(self, file: io.BytesIO, own: Mapping[str, ModuleType]) -> None:
        super().__init__(file)
        self._own = own
        self._shells: dict[int, _Made] = {}  # an empty module for each namespace, by its id
        self.imported = set[str]()
        self._words = set[str]()  # the names that the copied functions use
        self._libraries: dict[str, ModuleType] = {}
        self.reached = set[str]()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return self._reduce_module(value)
        package = package_of(type(value).__module__ or "")
        if package in OUR_PACKAGES and hasattr(value, "__wrapped__"):
            return type(value), (value.__wrapped__,)
        if isinstance(value, _CACHED_FUNCTION) and self._is_own(value):
            cached = _Made(functools.lru_cache, *value.cache_parameters().values())
            return operator.call, (cached, value.__wrapped__)
        if type(value).__name__ == "CPUDispatcher" and self._is_own(value):
            return _reduce_jitted(value)
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType | type):
            self.reached.add(str(value.__module__))
        is_copied = reduced is not NotImplemented and len(reduced) > 2
        if not is_copied:
            return reduced
        make, arguments, *rest = reduced
        if isinstance(value, FunctionType):
            self._words |= _words_in(value.__code__)
            namespace = value.__globals__
            self.imported |= imported_by(value.__code__, namespace.get("__package__") or "")
            shared_globals = _Made(vars, self._shell(namespace))
            arguments = (arguments[0], shared_globals, *arguments[2:])
        else:
            # With its tracking id, loading a class would overwrite an earlier copy, or the user's original.
            arguments = (*arguments[:-2], None, arguments[-1])
        return make, arguments, *rest

    def library_constants(self) -> bytes:
        """Give the numbers and arrays in the libraries reached, as far as the copied functions name them."""
        numpy = sys.modules.get("numpy")
        kinds = (Number, numpy.ndarray) if numpy else (Number,)
        found = {}
        modules = [self._libraries[name] for name in sorted(self._libraries)]
        for module in modules:
            for word in sorted(self._words & vars(module).keys()):
                value = vars(module)[word]
                if isinstance(value, kinds):
                    found[module.__name__, word] = value
                elif isinstance(value, ModuleType) and value not in modules:
                    modules.append(value)
        return pickle.dumps(found)

    def _is_own(self, wrapper: Any) -> bool:
        return wrapper.__module__ in self._own or wrapper.__module__ == "__main__"

    def _shell(self, namespace: dict[str, Any]) -> _Made:
        """Give the empty module that stands for a namespace in the pickle."""
        if id(namespace) not in self._shells:
            state = {key: namespace[key] for key in _IDENTITY if key in namespace}
            if "__path__" in namespace:
                state["__path__"] = list(namespace["__path__"])
            name = str(namespace.get("__name__"))
            self._shells[id(namespace)] = _Made(ModuleType, name, state=state)
        return self._shells[id(namespace)]

    def _reduce_module(self, module: ModuleType) -> Any:
        """Pickle a module so that it exists before its content does, and modules may import each other."""
        name = module.__name__
        self.reached.add(name)
        if name in sys.modules and name not in self._own:
            self._libraries[name] = module
            return NotImplemented
        self.imported.update(with_parents(name))
        content = dict(vars(module))
        for key in _OF_THIS_PROCESS:
            content.pop(key, None)
        return operator.getitem, ([self._shell(vars(module))], 0), content


def _words_in(code: CodeType) -> set[str]:
    inner = [_words_in(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def _reduce_jitted(dispatcher: Any) -> tuple[Any, ...]:
    """Pickle a jitted function to be compiled anew. Numba's own way keeps the old constants."""
    numba = sys.modules["numba"]
    is_lazy = getattr(dispatcher, "_can_compile", True)
    signatures = None if is_lazy else dispatcher.nopython_signatures
    jit = functools.partial(numba.jit, signatures, locals=dispatcher.locals, **dispatcher.targetoptions)
    return operator.call, (_Made(jit), dispatcher.py_func)


class _Failure(Exception):
    """Something could not be pickled, after these modules were `reached`."""

    def __init__(self, cause: Exception, reached: set[str]) -> None:
        super().__init__(str(cause))
        self.reached = reached


def _dump(value: Any, imported: Iterable[str], own: Mapping[str, ModuleType]) -> Copy:
    file = io.BytesIO()
    pickler = _Pickler(file, own)
    pickler.imported.update(imported)
    with _REGISTERING, ExitStack() as stack:
        for name in own.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(own[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
        try:
            pickler.dump(value)
            written = set[str]()
            while names := set(loaded_among(pickler.imported, own)) - written:
                written.update(names)
                pickler.dump({name: own[name] for name in sorted(names)})
            constants = pickler.library_constants()
        except Exception as error:  # An object's own way to be pickled may raise anything.
            raise _Failure(error, pickler.reached) from error
    packages = sorted({package_of(name) for name in pickler.reached | pickler.imported})
    left_out = dict.fromkeys(filter(holds_own_machine_code, packages), "it holds machine code")
    held = sorted(pickler.reached & own.keys())
    return Copy(file.getvalue(), held, left_out, constants)


def copy_of(value: Any, imported: Iterable[str] = ()) -> Copy:
    """Pickle a value and the `imported` modules. A package that holds a lock or the like is left out.

    Raises ValueError if the value itself holds such a thing.
    """
    own = own_modules()
    function = getattr(value, "func", value)  # of a partial
    home = getattr(function, "__module__", None)
    left_out: dict[str, str] = {}
    while True:
        try:
            copy = _dump(value, imported, own)
            return copy._replace(left_out=copy.left_out | left_out)
        except _Failure as failure:
            suspects = {package_of(name) for name in failure.reached & own.keys()}
            culprits = _uncopyable(suspects - {package_of(str(home))}, own)
            culprits = culprits or _uncopyable(suspects, own)
            if not culprits:
                raise ValueError(str(failure)) from failure
        left_out |= culprits
        remaining = set(map(package_of, own)) - culprits.keys()
        own = _modules_in(remaining, own)


def _modules_in(packages: set[str], own: Mapping[str, ModuleType]) -> dict[str, ModuleType]:
    """Give those of the user's modules that lie in these packages."""
    return {name: own[name] for name in own if package_of(name) in packages}


def _uncopyable(packages: set[str], own: Mapping[str, ModuleType]) -> dict[str, str]:
    """Give those of the packages that fail on their own and have a file, each with the cause."""
    causes = {}
    for package in sorted(packages):
        modules = _modules_in({package}, own)
        if not any(vars(module).get("__file__") for module in modules.values()):
            continue
        try:
            _dump(None, modules, modules)
        except _Failure as failure:
            causes[package] = str(failure)
    return causes
