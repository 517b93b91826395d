"""A numba type for a short vector in SIMD registers: a number for each run, species or event.

Arithmetic on it reads like arithmetic on numbers, and every helper here takes plain numbers too.
The vectors are explicit, so no event list can defeat the vectoriser; where a processor's registers
are narrower, LLVM splits them, with the same results.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from lvsim.compiler.jit import inline, intrinsic


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        # At every branch LLVM takes a vector apart, unless its length is a power of two.
        self.room = 1 << (width - 1).bit_length()
        super().__init__(f"Lanes({dtype}, {width})")


_PLAIN = (types.Number, types.Boolean)
_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.uint64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.dtype], kind.room))


def _common(*kinds: Any) -> Any:
    """The type that a mix of lanes and numbers is computed in."""
    return next((kind for kind in kinds if isinstance(kind, Lanes)), types.unliteral(kinds[0]))


def _like(kind: Any, dtype: Any) -> Any:
    return Lanes(dtype, kind.width) if isinstance(kind, Lanes) else dtype


def _spread(context: Any, builder: Any, value: Any, kind: Any, to: Any) -> Any:
    """Convert a value to `to`, copying a plain number into every lane."""
    if kind == to or not isinstance(to, Lanes):
        return context.cast(builder, value, kind, to)
    vector = context.get_value_type(to)(None)
    first = builder.insert_element(vector, context.cast(builder, value, kind, to.dtype), _i32(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), to.room)(None))


def _i32(value: int) -> Any:
    return ir.IntType(32)(value)


def _binary(op: Any, on_floats: str, on_bits: str = "", compares: str = "") -> None:
    @type_callable(op)  # type: ignore[untyped-decorator]
    def _type(_context: Any) -> Callable[..., Any]:
        def result(a: Any, b: Any) -> Any:
            if not isinstance(kind := _common(a, b), Lanes):
                return None
            return _like(kind, types.boolean) if compares else kind

        return result

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _common(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        operands = [_spread(context, builder, value, given, kind) for value, given in pairs]
        emit = getattr(builder, on_floats if kind.dtype == types.float64 else on_bits)
        return emit(compares, *operands) if compares else emit(*operands)

    for pair in ((Lanes, Lanes), *product([Lanes], _PLAIN), *product(_PLAIN, [Lanes])):
        lower_builtin(op, *pair)(lower)


_binary(operator.add, "fadd", "add")
_binary(operator.sub, "fsub", "sub")
_binary(operator.mul, "fmul")
_binary(operator.truediv, "fdiv")
_binary(operator.and_, "", "and_")
_binary(operator.or_, "", "or_")
_binary(operator.xor, "", "xor")
_binary(operator.lshift, "", "shl")
_binary(operator.rshift, "", "lshr")
_binary(operator.ne, "fcmp_unordered", compares="!=")
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _binary(getattr(operator, _name), "fcmp_ordered", compares=_sign)

type_callable(operator.neg)(lambda _: lambda a: a if isinstance(a, Lanes) else None)
lower_builtin(operator.neg, Lanes)(lambda _context, builder, _sig, args: builder.fneg(args[0]))


@intrinsic
def where(_context: Any, test: Any, yes: Any, no: Any) -> Any:
    kind = _common(yes, no, _like(test, types.unliteral(yes)))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = (_spread(context, builder, args[k], signature.args[k], kind) for k in (1, 2))
        return builder.select(args[0], *choices)

    return kind(test, yes, no), lower


@intrinsic
def filled(_context: Any, like: Any, number: Any) -> Any:
    """The number in each of as many lanes."""
    return like(like, number), lambda c, builder, _, args: _spread(
        c, builder, args[1], number, like
    )


def _call(name: str, *kinds: Any) -> Any:
    """Call an LLVM intrinsic on whole vectors, or a C library function on each lane."""
    kind = _common(*kinds)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [_spread(context, builder, a, k, kind) for a, k in zip(args, kinds, strict=True)]

        def call(symbol: str, operands: list[Any]) -> Any:
            shape = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
            function = cgutils.get_or_insert_function(builder.module, shape, symbol)
            return builder.call(function, operands)

        if not isinstance(kind, Lanes):
            return call(f"{name}.f64" if name.startswith("llvm.") else name, values)
        if name.startswith("llvm."):
            return call(f"{name}.v{kind.room}f64", values)
        result = values[0]
        for lane in map(_i32, range(kind.width)):
            value = call(name, [builder.extract_element(vector, lane) for vector in values])
            result = builder.insert_element(result, value, lane)
        return result

    return kind(*kinds), lower


def _unary(name: str) -> Callable[..., Any]:
    return intrinsic(lambda _context, x: _call(name, x))


absolute, sqrt, floor = _unary("llvm.fabs"), _unary("llvm.sqrt"), _unary("llvm.floor")
exp, expm1, log, log1p, sin, cos = map(_unary, ("exp", "expm1", "log", "log1p", "sin", "cos"))
tanh = _unary("tanh")
power = intrinsic(lambda _context, x, y: _call("pow", x, y))
multiply_add = intrinsic(lambda _context, a, b, c: _call("llvm.fmuladd", a, b, c))


def _reinterpret(dtype: Any) -> Callable[..., Any]:
    def typed(_context: Any, value: Any) -> Any:
        kind = _like(value, dtype)
        return kind(value), lambda c, builder, _, a: builder.bitcast(a[0], c.get_value_type(kind))

    return intrinsic(typed)


as_float, as_bits = _reinterpret(types.float64), _reinterpret(types.uint64)


@intrinsic
def pack(_context: Any, numbers: Any) -> Any:
    """Lanes from a tuple of numbers."""
    kind = Lanes(numbers.dtype, len(numbers))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(kind)(None)
        for k, value in enumerate(cgutils.unpack_tuple(builder, args[0])):
            vector = builder.insert_element(vector, value, _i32(k))
        return vector

    return kind(numbers), lower


@intrinsic
def unpack(_context: Any, values: Any) -> Any:
    kind = types.UniTuple(values.dtype, values.width)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = [builder.extract_element(args[0], _i32(k)) for k in range(values.width)]
        return context.make_tuple(builder, kind, numbers)

    return kind(values), lower


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """Combine all lanes into one number, pairwise and always in the same order."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        level = [builder.extract_element(args[0], _i32(k)) for k in range(signature.args[0].width)]
        while len(level) > 1:
            level = [*level[2:], combine(builder, level[0], level[1])]
        return level[0]

    return intrinsic(lambda _context, values: (values.dtype(values), lower))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
greatest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _bits(builder: Any, tests: Any, kind: Lanes) -> Any:
    return builder.trunc(builder.bitcast(tests, ir.IntType(kind.room)), ir.IntType(kind.width))


@intrinsic
def any_lane(_context: Any, test: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = _bits(builder, args[0], test)
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(test), lower


@intrinsic
def lane_bits(_context: Any, test: Any) -> Any:
    """An integer with bit i set where the test holds in lane i."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(_bits(builder, args[0], test), ir.IntType(64))

    return types.int64(test), lower


def _address(context: Any, builder: Any, table: Any, args: Any, kind: Lanes, step: int) -> Any:
    data = context.make_array(table)(context, builder, args[0]).data
    first = builder.gep(data, [builder.mul(args[1], args[1].type(step or kind.width))])
    return builder.bitcast(first, ir.VectorType(_ELEMENTS[kind.dtype], kind.width).as_pointer())


def _resized(builder: Any, vector: Any, count: int) -> Any:
    """Cut short, or filled up with zeros."""
    picks = [_i32(min(k, vector.type.count)) for k in range(count)]
    mask = ir.Constant(ir.VectorType(ir.IntType(32), count), picks)
    return builder.shuffle_vector(vector, vector.type(None), mask)


def loader(width: int, step: int = 0) -> Callable[..., Any]:
    """`load(table, row)`, for C-ordered tables with `width` columns, or rows `step` apart."""

    def load(_context: Any, table: Any, row: Any) -> Any:
        kind = Lanes(table.dtype, width)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            row = builder.load(_address(context, builder, table, args, kind, step), align=8)
            return _resized(builder, row, kind.room)

        return kind(table, types.int64), lower

    return intrinsic(load)


@intrinsic
def unchanging(_context: Any, table: Any, index: Any) -> Any:
    """`table[index]`, of a table that no kernel writes to: LLVM may keep it in a register."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        value = builder.load(builder.gep(data, [args[1]]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    return table.dtype(table, types.int64), lower


def _storer(step: int) -> Callable[..., Any]:
    def store(_context: Any, table: Any, row: Any, values: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, table, args, values, step)
            builder.store(_resized(builder, args[2], values.width), address, align=8)
            return context.get_dummy_value()

        return types.none(table, types.int64, values), lower

    return intrinsic(store)


store, store_at = _storer(0), _storer(1)  # into a row of a table, or from an index of a flat array


@inline
def lesser(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


@inline
def greater(a: Any, b: Any) -> Any:
    return where(a > b, a, b)
