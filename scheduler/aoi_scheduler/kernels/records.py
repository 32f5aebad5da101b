"""Records with named fields, which Python and kernels read and write alike."""

import ctypes
import inspect
from collections.abc import Sequence
from typing import Any, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

_FIELD_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


@dataclass_transform()
def record(declaration: type[T]) -> type[T]:
    """Turn a class of annotated numbers into a C struct.

    A kernel reaches a record, or an array of them, through a field of a named tuple.
    """
    annotations = inspect.get_annotations(declaration)
    namespace = {
        "_fields_": [(name, _FIELD_TYPES[kind]) for name, kind in annotations.items()],
        "__module__": declaration.__module__,
        "__doc__": declaration.__doc__,
    }
    return cast(type[T], type(declaration.__name__, (ctypes.Structure,), namespace))


def new_records(kind: type[T], count: int) -> Sequence[T]:
    """Give an array of records whose fields are all 0."""
    array_type = cast(Any, kind) * count
    return cast(Sequence[T], array_type())


def byte_rows(array: Any) -> NDArray[np.uint8]:
    """Give a view with a row of bytes for each record, or for each row of a NumPy array."""
    return np.frombuffer(array, dtype=np.uint8).reshape(len(array), -1)
