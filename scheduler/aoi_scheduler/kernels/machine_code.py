"""Compiles, links and caches kernels. Only it, `struct_pointer` and `simd_code` use Numba's private names.

Numba would copy a function into each of its callers and optimise it anew there, which takes many seconds for
every level of calls. Here a kernel is compiled once, and its callers reach it by a symbol.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core.caching import NullCache
from numba.core.cgutils import get_or_insert_function, if_unlikely, unpack_tuple
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.core.types.containers import StarArgTuple, StarArgUniTuple
from numba.core.types.misc import unliteral
from numba.extending import intrinsic

from aoi_scheduler.kernels import simd_code  # noqa: F401
from aoi_scheduler.kernels.cache import fetch_code, store_code, turn_to_compile
from aoi_scheduler.kernels.fingerprints import fingerprint

# These are looked up now, so that even a run that ends before its first compilation finds them missing.
_rebuild = CompileResult._rebuild
_reduce = CompileResult._reduce

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_BY_USE = {
    "python": {"nogil": True},
    "inner": {"no_cpython_wrapper": True},
    "inlined": {"no_cpython_wrapper": True, "forceinline": True},
}
_CALLEES: dict[str, tuple[str, Any]] = {}
"""For each symbol that this process can link to, the kernel's name and its arguments' types."""


_INTRINSICS: list[Any] = []
"""Numba keeps only weak references to them."""


def _type_of_intrinsic(definition: Callable[..., Any]) -> Any:
    _INTRINSICS.append(intrinsic(definition))
    typing_context = cpu_target.typing_context
    typing_context.refresh()
    return typing_context.resolve_value_type(_INTRINSICS[-1])


@cache
def type_of_an_address_call() -> Any:
    """Give Numba's type for `decorators.call_address`, which emits a call through a pointer."""

    def call(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for array_type, array in zip((first, second), values[1:], strict=True):
                structure = context.make_array(array_type)(context, builder, array)
                pointers.append(structure.data)
            kind = ir.FunctionType(ir.DoubleType(), [pointer.type for pointer in pointers])
            callee = builder.inttoptr(values[0], kind.as_pointer())
            return builder.call(callee, pointers)

        return numba.float64(address, first, second), emit

    return _type_of_intrinsic(call)


def _record_types(types: Iterable[Any]) -> list[str]:
    """Give a digest of each named tuple among some types, since Numba's name for one omits its fields."""
    digests = []
    for kind in types:
        if isinstance(kind, numba.types.BaseNamedTuple):
            digests.append(fingerprint(kind.instance_class))
        if isinstance(kind, numba.types.BaseTuple):
            digests += _record_types(kind.types)
    return digests


class Compiled(NullCache):  # type: ignore[misc]
    """One kernel, whose `digest` covers all that it is made from. `find` gives another by its name.

    It also takes the place of Numba's own cache. That keeps an index apart from numbered files of code, and a
    race or a failed write can make the index name another function's file.
    """

    def __init__(
        self, function: Callable[..., Any], use: str, digest: str, find: Callable[[str], "Compiled"]
    ) -> None:
        self._digest = digest
        self._label = function.__name__
        self._find = find
        self._name = f"{function.__module__}.{function.__qualname__}"
        self.dispatcher = numba.njit(**_OPTIONS, **_BY_USE[use])(function)
        self._is_inlined = use == "inlined"
        if not self._is_inlined:
            self._replace_cache()

    def _replace_cache(self) -> None:
        """Numba would pass over names that it no longer uses, and then compile anew in every run."""
        for method in ("load_overload", "save_overload"):
            if not hasattr(self.dispatcher._cache, method):
                raise AttributeError(f"Numba's cache has no method '{method}'")
        self.dispatcher._cache = self

    def entry_for(self, argument_types: tuple[Any, ...]) -> Any:
        """Compile or load the kernel now, and give what Python calls, with no dispatch on types."""
        if self.is_ready_for(argument_types):
            return self.dispatcher.compile(argument_types)
        key = self._key(argument_types, cpu_target.target_context.codegen())
        with global_compiler_lock, turn_to_compile(self._label, key):
            return self.dispatcher.compile(argument_types)

    def is_ready_for(self, argument_types: tuple[Any, ...]) -> bool:
        """Say whether the machine code for these types is loaded or in the cache."""
        if argument_types in self.dispatcher.overloads:
            return True
        key = self._key(argument_types, cpu_target.target_context.codegen())
        return fetch_code(self._label, key) is not None

    # Linking

    def _link(self, argument_types: tuple[Any, ...]) -> tuple[str, Any]:
        """Compile or load the kernel for these types. Gives its symbol and what Numba knows of it."""
        self.entry_for(argument_types)
        compiled = self.dispatcher.overloads[argument_types]
        identity = repr((self._name, argument_types)).encode()
        symbol = "aoi_" + hashlib.sha256(identity).hexdigest()[:32]
        if symbol not in _CALLEES:
            address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
            binding.add_symbol(symbol, address)
            _CALLEES[symbol] = self._name, argument_types
        return symbol, compiled

    @cached_property
    def type_for_callers(self) -> Any:
        if self._is_inlined:
            return numba.typeof(self.dispatcher)

        def call(typing_context: Any, *given: Any) -> Any:
            if len(given) == 1 and isinstance(given[0], StarArgTuple | StarArgUniTuple):
                given = tuple(given[0])
            argument_types = tuple(map(unliteral, given))
            symbol, compiled = self._link(argument_types)
            returned = compiled.signature.return_type

            def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                convention = context.call_conv
                kind = convention.get_function_type(returned, argument_types)
                callee = get_or_insert_function(builder.module, kind, symbol)
                arguments = unpack_tuple(builder, values[0])
                status, result = convention.call_function(
                    builder, callee, returned, argument_types, arguments
                )
                with if_unlikely(builder, status.is_error):
                    convention.return_status_propagate(builder, status)
                return result

            return returned(StarArgTuple.from_types(argument_types)), emit

        return _type_of_intrinsic(call)

    # The cache

    def _key(self, signature: Any, codegen: Any) -> object:
        return self._digest, str(signature), _record_types(signature), codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = fetch_code(self._label, self._key(signature, context.codegen()))
        if code is None:
            return None
        callees, reduced = pickle.loads(code)
        for name, argument_types in callees:
            self._find(name)._link(argument_types)
        return _rebuild(context, *reduced)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # Those are addresses in this process.
            return
        names = (function.name for function in compiled.library._final_module.functions)
        callees = [_CALLEES[name] for name in names if name in _CALLEES]
        key = self._key(signature, compiled.codegen)
        code = dumps((callees, _reduce(compiled)))
        store_code(self._label, key, code)
