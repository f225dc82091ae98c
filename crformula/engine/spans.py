"""The kernels' view of an array: an address and a size, with no strides and no negative indices.

numba's own arrays are seven words each, and every index into one is tested for its sign. With records of dozens of
arrays, that doubles the time to compile and slows the inner loops. A span has one or two axes, and offers
``x[i]``, ``x[i, j]``, ``x[first:end]`` and ``len(x)``. Its indices are checked if NUMBA_BOUNDSCHECK is set.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Span(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"span({dtype}, {ndim}d)")


@register_model(Span)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, span: Span) -> None:
        sizes = [("length", types.intp), ("width", types.intp)][: span.ndim]
        super().__init__(manager, span, [("data", types.CPointer(span.dtype)), *sizes])


def _is_record(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _as_spans(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C" or kind.ndim > 2:
            raise TypeError(f"A kernel needs contiguous rows, and was given {kind}.")
        return Span(kind.dtype, kind.ndim)
    if _is_record(kind):
        return types.BaseTuple.from_types([_as_spans(member) for member in kind], getattr(kind, "instance_class", None))
    return kind


def _convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        members = [array.data, *cgutils.unpack_tuple(builder, array.shape)]
        return cgutils.make_anonymous_struct(builder, members)
    if _is_record(kind):
        members = [_convert(context, builder, one, builder.extract_value(value, at)) for at, one in enumerate(kind)]
        return context.make_tuple(builder, _as_spans(kind), members)
    return value


def _spans(typing: Any, record: Any) -> Any:
    """The same record, with a span for each of its arrays. They must outlive it."""
    return _as_spans(record)(record), lambda context, builder, _, args: _convert(context, builder, record, args[0])


spans: Any = intrinsic(_spans)


@type_callable(len)
def _type_of_length(context: Any) -> Any:
    return lambda span: types.intp if isinstance(span, Span) else None


@type_callable(operator.getitem)
def _type_of_item(context: Any) -> Any:
    def typer(span: Any, index: Any) -> Any:
        if not isinstance(span, Span):
            return None
        if isinstance(index, types.SliceType):
            return span
        return Span(span.dtype, 1) if span.ndim == 2 and isinstance(index, types.Integer) else span.dtype

    return typer


@type_callable(operator.setitem)
def _type_of_assignment(context: Any) -> Any:
    return lambda span, index, value: types.none if isinstance(span, Span) else None


@lower_builtin(len, Span)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


def _address(context: Any, builder: Any, kind: Span, span: Any, indices: list[tuple[Any, Any]]) -> Any:
    """Of an item or a row. Each index comes with its type."""
    places = [context.cast(builder, index, index_kind, types.intp) for index_kind, index in indices]
    if context.enable_boundscheck:
        for axis, place in enumerate(places):
            cgutils.do_boundscheck(context, builder, place, builder.extract_value(span, 1 + axis), axis)
    offset = builder.mul(places[0], builder.extract_value(span, 2)) if kind.ndim == 2 else places[0]
    return builder.gep(builder.extract_value(span, 0), [builder.add(offset, places[1]) if places[1:] else offset])


def _item_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, index_kind = signature.args[:2]
    indices = [(index_kind, args[1])]
    if not isinstance(index_kind, types.Integer):
        indices = list(zip(index_kind, cgutils.unpack_tuple(builder, args[1]), strict=True))
    return _address(context, builder, kind, args[0], indices)


@lower_builtin(operator.getitem, Span, types.Integer)
@lower_builtin(operator.getitem, Span, types.BaseTuple)
def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _item_address(context, builder, signature, args)
    if isinstance(signature.return_type, Span):
        return cgutils.make_anonymous_struct(builder, [address, builder.extract_value(args[0], 2)])
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.getitem, Span, types.SliceType)
def _part(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Both ends of the slice must be given."""
    span, (first, end) = args[0], (builder.extract_value(args[1], at) for at in range(2))
    offset = builder.mul(first, builder.extract_value(span, 2)) if signature.args[0].ndim == 2 else first
    span = builder.insert_value(span, builder.gep(builder.extract_value(span, 0), [offset]), 0)
    return builder.insert_value(span, builder.sub(end, first), 1)


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _assign(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, args[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, _item_address(context, builder, signature, args))
    return context.get_dummy_value()
