"""The decorators that make kernels.

Kernels allocate nothing, so reference counting is switched off: it would cost more than their arithmetic.
They do without fast-math, because every engine must round alike. Numba is loaded only when a kernel first
runs, so a process that merely reads a policy's definition stays small.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from contextvars import copy_context
from functools import cache, cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from aoi_scheduler.kernels import fallback, sources
from aoi_scheduler.kernels.background import compile_elsewhere
from aoi_scheduler.kernels.fingerprints import fingerprint
from aoi_scheduler.kernels.interpreter import rewritten, with_plain_numbers

F = TypeVar("F", bound=Callable[..., Any])

_MAKING = threading.RLock()


class _Thread(threading.local):
    is_interpreting = False


_THREAD = _Thread()


class _Kernel:
    """Stands for a compiled function, in Python and in other kernels."""

    def __init__(self, function: Callable[..., Any], use: str, made_by: tuple[Any, ...] = ()) -> None:
        self.__module__ = function.__module__
        self.__name__ = function.__name__
        self.function = function
        self._use = use
        self._made_by = made_by
        self._compiled: Any = None
        _BY_NAME[f"{function.__module__}.{function.__qualname__}"] = self

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that its machine code is made from, the compiler included."""
        return fingerprint((self.function, self._use, _compiler_digest()))

    @property
    def compiled(self) -> Any:
        with _MAKING:
            if self._compiled is None:
                from aoi_scheduler.kernels.machine_code import Compiled

                self._compiled = Compiled(self.function, self._use, self.fingerprint, _compiled_by_name)
        return self._compiled

    @cached_property
    def interpreted(self) -> Callable[..., Any]:
        """The function that runs in the kernel's place without the compiler."""
        return rewritten(self.function)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the kernel in another."""
        return self.compiled.type_for_callers

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.is_interpreting:
            return self.interpreted(*arguments)
        return Bound(self, arguments).call()

    def __reduce__(self) -> Any:
        if not self._made_by:
            return self.__name__
        maker, *arguments = self._made_by
        return maker, tuple(arguments)


_BY_NAME: dict[str, _Kernel] = {}


def _compiled_by_name(name: str) -> Any:
    return _BY_NAME[name].compiled


@cache
def _compiler_digest() -> str:
    """Give a digest of this module, which imports all of our code that has a hand in compiling."""
    return sources.source_digest(__name__)


class Bound:
    """A kernel with its first arguments fixed, so that `call` is quick. The rest are like these `examples`.

    One that `may_wait` is interpreted while another process compiles it, and any is if the compiler fails.
    The results are the same to the bit.
    """

    def __init__(
        self, function: Any, fixed: Sequence[Any], examples: Sequence[Any] = (), may_wait: bool = False
    ) -> None:
        self._kernel = cast(_Kernel, function)
        self._fixed = fixed
        self._examples = examples
        self._compiling: threading.Event | None = None
        self.call: Callable[..., Any] = self._interpret
        when = os.environ.get("TESTBED_COMPILE")
        if when != "never":
            self._compile(may_wait and when != "first")

    def _compile(self, may_wait: bool) -> None:
        if fallback.compiler_warnings():
            return
        try:
            self._load_or_order(may_wait)
        except Exception as error:  # A name that Numba has moved or changed can raise anything.
            fallback.give_up_compiling(error)

    def _load_or_order(self, may_wait: bool) -> None:
        from aoi_scheduler.kernels.struct_pointer import as_argument

        arguments = map(as_argument, (*self._fixed, *self._examples))
        types, passed, kept = zip(*arguments, strict=True)
        compiled = self._kernel.compiled
        if may_wait and not compiled.is_ready_for(types):
            self._compiling = compile_elsewhere(self._kernel, types)
            return
        entry = compiled.entry_for(types)
        fixed = passed[: len(self._fixed)]
        call = partial(entry, *fixed)
        vars(call)["kept"] = kept  # What it points to must live as long as it does, not just as we do.
        self.call = call

    def _interpret(self, *rest: Any) -> Any:
        if self._compiling and self._compiling.is_set():
            self._compiling = None
            self._compile(may_wait=False)
            return self.call(*rest)
        _THREAD.is_interpreting = True
        try:
            return self._interpreted(*map(with_plain_numbers, rest))
        finally:
            _THREAD.is_interpreting = False

    @cached_property
    def _interpreted(self) -> Callable[..., Any]:
        """The interpreted kernel, which like machine code is silent on overflow and division by zero."""
        quietly = copy_context()
        quietly.run(np.seterr, all="ignore")
        fixed = map(with_plain_numbers, self._fixed)
        return partial(quietly.run, self._kernel.interpreted, *fixed)


def kernel(function: F, variant: str = "", made_by: tuple[Any, ...] = ()) -> F:
    """Make a kernel that Python may call. Its machine code is cached outside the package.

    The linker goes by name, so closures that differ need a `variant` each. `made_by` is the function and the
    arguments that give the closure in another process.
    """
    if function.__closure__ and not (variant and made_by):
        raise TypeError(f"the closure {function.__qualname__} needs a variant, and what it is made by")
    if variant:
        function.__name__ = function.__qualname__ = f"{function.__name__}_{variant}"
    return cast(F, _Kernel(function, "python", made_by))


def inner(function: F) -> F:
    """Make a kernel that only compiled code may call. Having no Python wrapper shortens compilation."""
    return cast(F, _Kernel(function, "inner"))


def inlined(function: F) -> F:
    """Make an `inner` kernel of a function so short that passing its arguments would take longer than it."""
    return cast(F, _Kernel(function, "inlined"))


def interpreted_as(twin: Callable[..., Any]) -> Callable[[F], F]:
    """Give a kernel a twin that Python runs faster. The two must agree to the bit."""

    def decorate(function: F) -> F:
        cast(_Kernel, function).interpreted = twin
        return function

    return decorate


CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)


class _AddressCall:
    """`call_address(address, first, second)` calls a C function of the type `CALLBACK` on two arrays."""

    @property
    def _numba_type_(self) -> Any:
        from aoi_scheduler.kernels.machine_code import type_of_an_address_call

        return type_of_an_address_call()

    def __call__(self, address: int, first: Any, second: Any) -> float:
        function = CALLBACK(address)
        first_pointer = np.asarray(first).ctypes.data
        second_pointer = np.asarray(second).ctypes.data
        return float(function(first_pointer, second_pointer))


call_address = _AddressCall()
