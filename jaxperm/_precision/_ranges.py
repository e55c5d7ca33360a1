"""Interval arithmetic on a traced function, which shows that none of its whole numbers can overflow."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from jaxperm._tracing._jaxprs import REARRANGING, interpreted, scan_parts, while_parts

# No search could afford more trips of a loop within one evaluation.
_MOST_TRIPS = 2**20
# Trips that are followed before the growth of a carry is extrapolated, and attempts at that.
_FIRST_TRIPS, _ATTEMPTS = 3, 4


class Range(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, values: Any) -> "Range":
        if not jax.dtypes.issubdtype(getattr(values, "dtype", float), np.number):
            return cls(0, 1)
        array = np.asarray(values)
        if not array.size or array.dtype.kind not in "iuf":
            return _ANY if array.size else cls(0, 0)
        low, high = float(array.min()), float(array.max())
        return cls(low, high) if low <= high else _ANY

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)


_ANY, _UNIT = Range(-math.inf, math.inf), Range(-1, 1)


def _hull(*ranges: Range) -> Range:
    return Range(min(one.low for one in ranges), max(one.high for one in ranges))


def _sum(a: Range, b: Range) -> Range:
    return Range(a.low + b.low, a.high + b.high)


def _negated(a: Range) -> Range:
    return Range(-a.high, -a.low)


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0 for x in a for y in b]
    return Range(min(corners), max(corners))


def _sum_of_up_to(terms: float, a: Range) -> Range:
    return _product(a, Range(0, terms))


def _power(a: Range, exponent: float) -> Range:
    if exponent < 0 or (a.magnitude > 1 and exponent * math.log2(a.magnitude) > 1000):
        return _ANY
    most = max(a.magnitude, 1) ** exponent
    return Range(0 if a.low >= 0 else -most, most)


def _quotient(a: Range, b: Range) -> Range:
    least = b.low if b.low > 0 else -b.high if b.high < 0 else 0
    return _product(a, Range(0 if b.low > 0 else -1 / least, 1 / least)) if least else _ANY


def _bitwise(*ranges: Range) -> Range:
    both = _hull(*ranges)
    return Range(0 if both.low >= 0 else -2 * both.magnitude - 1, 2 * both.magnitude + 1)


_ELEMENTWISE: dict[str, Callable[..., Range]] = {
    **dict.fromkeys(("and", "or", "xor"), _bitwise),
    **dict.fromkeys(("ceil", "floor", "round"), lambda a: _sum(a, _UNIT)),
    **dict.fromkeys(("clamp", "concatenate", "pad", "stack"), _hull),
    **dict.fromkeys(("cos", "erf", "logistic", "sign", "sin", "tanh"), lambda a: _UNIT),
    **dict.fromkeys(("clz", "population_count"), lambda a: Range(0, 64)),
    **dict.fromkeys(("scatter", "scatter-max", "scatter-min"), lambda a, at, b: _hull(a, b)),
    **dict.fromkeys(("acos", "asin", "atan", "atan2"), lambda *a: Range(-math.pi, math.pi)),
    "abs": lambda a: Range(0, a.magnitude),
    "add": _sum,
    "add_any": _sum,
    "dynamic_update_slice": lambda a, b, *at: _hull(a, b),
    "exp": lambda a: _power(Range(0, math.e), max(a.high, 0)),
    "max": lambda a, b: Range(*map(max, a, b)),
    "min": lambda a, b: Range(*map(min, a, b)),
    "mul": _product,
    "neg": _negated,
    "not": lambda a: _sum(_negated(a), Range(-1, -1)),
    "rem": lambda a, b: Range(-b.magnitude if a.low < 0 else 0, b.magnitude),
    "select_n": lambda which, *cases: _hull(*cases),
    "shift_left": lambda a, b: _product(a, _power(Range(2, 2), max(b.high, 0))),
    "shift_right_arithmetic": lambda a, b: _hull(a, Range(0, 0)),
    "shift_right_logical": lambda a, b: Range(0, a.high) if a.low >= 0 else _ANY,
    "sqrt": lambda a: Range(0, math.sqrt(a.magnitude)),
    "square": lambda a: Range(0, a.magnitude * a.magnitude),
    "sub": lambda a, b: _sum(a, _negated(b)),
}
_SELECTING = REARRANGING | {
    *("convert_element_type", "cummax", "cummin", "reduce_max", "reduce_min", "stop_gradient"),
    *("reduce_window_max", "reduce_window_min"),
}


class Ranges:
    """Follows a program once. Whole numbers count as unlimited, so that all that may overflow is found."""

    def __init__(self, program: Any, inputs: Sequence[Range]) -> None:
        self.large: set[Any] = set()
        """The results of each equation with a whole number that may not fit its type, or 32 bits."""
        self.huge: set[Any] = set()
        self.unbounded: set[Any] = set()
        """Those among them that have a bound beyond 64 bits, and those that have none."""
        self.has_large_constant = False
        self.results = self._followed(program, inputs)

    @property
    def fit_32_bits(self) -> bool:
        return not (self.large or self.has_large_constant)

    def _followed(self, program: Any, inputs: Sequence[Range]) -> list[Range]:
        return interpreted(program, inputs, self._constant, self._applied)

    def _constant(self, value: Any, aval: Any) -> Range:
        values = Range.of(value)
        self.has_large_constant |= not fits(values, aval)
        return values

    def _applied(self, equation: JaxprEqn, operands: list[Range]) -> list[Range]:
        outputs, inputs = ([name.aval for name in names] for names in (equation.outvars, equation.invars))
        results = list(map(_within_type, self._results(equation, operands), outputs))
        if not all(map(fits, (*operands, *results), (*inputs, *outputs))):
            self.large.update(equation.outvars)
            for name, result in zip(equation.outvars, results, strict=True):
                if result.magnitude >= 2**63:
                    (self.unbounded if math.isinf(result.magnitude) else self.huge).add(name)
        return results

    def _results(self, equation: JaxprEqn, operands: list[Range]) -> list[Range]:
        name, params, follow = equation.primitive.name, equation.params, self._followed
        if name == "scan":
            fixed, carry, rows = scan_parts(equation, operands)
            body, trips = params["jaxpr"], params["length"]
            return _looped(lambda now: follow(body, [*fixed, *now, *rows]), carry, trips)
        if name == "while":
            tested, fixed, carry = while_parts(equation, operands)
            last = _looped(lambda now: follow(params["body_jaxpr"], [*fixed, *now]), carry, _MOST_TRIPS)
            follow(params["cond_jaxpr"], [*tested, *last])
            return last
        if name == "cond":
            branches = (follow(branch, operands[1:]) for branch in params["branches"])
            return [_hull(*choices) for choices in zip(*branches, strict=True)]
        if name in ("sort", "optimization_barrier"):
            return operands
        if name == "top_k":
            return [operands[0], Range(0, _size(equation.invars[0]))]
        return [_result(equation, *operands)] * len(equation.outvars)


def fits(values: Range, aval: Any) -> bool:
    """Whether the numbers need neither more bits than their type has, nor more than 32."""
    dtype = getattr(aval, "dtype", bool)
    if not jax.dtypes.issubdtype(dtype, np.integer):
        return True
    limits = _limits(dtype)
    return limits.low <= values.low and values.high <= limits.high


@cache
def _limits(dtype: np.dtype[Any]) -> Range:
    limits = np.iinfo(f"{dtype.kind}{min(dtype.itemsize, 4)}")
    return Range(limits.min, limits.max)


def _within_type(values: Range, aval: Any) -> Range:
    values, dtype = values if values.low <= values.high else _ANY, getattr(aval, "dtype", np.dtype(bool))
    if not jax.dtypes.issubdtype(dtype, np.number):
        return Range(0, 1)
    # Hashes and random numbers are unsigned, and wrap round on purpose.
    wraps = dtype.kind == "u" and dtype.itemsize <= 4 and not fits(values, aval)
    return _limits(dtype) if wraps else values


def _size(variable: Any) -> int:
    return max(1, math.prod(variable.aval.shape))


def _result(equation: JaxprEqn, *operands: Range) -> Range:
    name, params = equation.primitive.name, equation.params
    if name in _ELEMENTWISE or name in _SELECTING:
        return operands[0] if name in _SELECTING else _ELEMENTWISE[name](*operands)
    if name == "iota":
        return Range(0, params["shape"][params["dimension"]] - 1)
    first: Any = equation.invars[0].aval if operands else None
    match name:
        case "argmax" | "argmin":
            return Range(0, _size(equation.invars[0]))
        case "reduce_sum":
            return _sum_of_up_to(math.prod(first.shape[axis] for axis in params["axes"]), operands[0])
        case "cumsum":
            return _sum_of_up_to(first.shape[params["axis"]], operands[0])
        case "reduce_window_sum":
            return _sum_of_up_to(math.prod(params["window_dimensions"]), operands[0])
        case "dot_general":
            terms = math.prod(first.shape[axis] for axis in params["dimension_numbers"][0][0])
            return _sum_of_up_to(terms, _product(*operands))
        case "scatter-add" | "scatter-sub":
            change = operands[2] if name == "scatter-add" else _negated(operands[2])
            return _sum(operands[0], _sum_of_up_to(_size(equation.invars[2]), change))
        case "reduce_prod" | "cumprod":
            return _power(operands[0], _size(equation.invars[0]))
        case "integer_pow":
            return _power(operands[0], params["y"])
        case "pow" if operands[1].low >= 0:
            return _power(operands[0], operands[1].high)
        case "div":
            is_whole = jax.dtypes.issubdtype(first.dtype, np.integer)
            return _product(operands[0], _UNIT) if is_whole and operands[1].low <= 0 else _quotient(*operands)
    return _ANY


def _looped(body: Callable[..., list[Range]], carry: Sequence[Range], trips: int) -> list[Range]:
    """The body's results over all trips, if the carry grows by at most a fixed step on each."""

    def steps(now: Sequence[Range]) -> list[Range]:
        return list(map(_step, now, body(now)))

    followed = min(max(trips - 1, 0), _FIRST_TRIPS)
    for _ in range(followed):
        carry, before = list(map(_hull, carry, body(carry))), carry
        if carry == before:
            break
    left, growth = max(trips - 1 - followed, 0), steps(carry)
    for attempt in itertools.count(1):
        last = [_sum(now, _sum_of_up_to(left, step)) for now, step in zip(carry, growth, strict=True)]
        # Sums and products grow fastest at the far end.
        needed = list(map(_hull, growth, steps(last)))
        if needed == growth:
            break
        changes = zip(needed, growth, strict=True)
        growth = [_ANY if attempt >= _ATTEMPTS and new != old else new for new, old in changes]
    results = body(last)
    return [*map(_hull, last, results), *results[len(last) :]]


def _step(now: Range, then: Range) -> Range:
    """In whole numbers, so that the rounding of floats does not look like growth."""
    down, up = (np.ceil(a - b) if a > b else 0 for a, b in ((now.low, then.low), (then.high, now.high)))
    return Range(-float(down), float(up))
