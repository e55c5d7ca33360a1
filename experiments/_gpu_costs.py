"""Adds up the launches, the bytes and the operations in a program that XLA has compiled for a GPU."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from experiments._loop_trips import Place

_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
_READS_PART = {"gather", "dynamic-slice", "slice"}
# For those that write in place: the operand with the new values.
_UPDATES = {"dynamic-update-slice": 1, "scatter": 2}
# A scattered word costs a whole sector of 32 bytes.
_SECTOR_FACTOR = 8
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(, .*)?")


class Costs(NamedTuple):
    launches: float
    bytes: float
    operations: float


class _Instruction(NamedTuple):
    kind: str
    elements: int
    bytes: int
    operands: list[str]
    settings: str

    @property
    def place(self) -> Place:
        found = re.search(r'place=(\d+)\)*/(while|cond)"', self.settings)
        return int(found[1]) if found else -1

    def called(self, *roles: str) -> list[str]:
        lists = re.findall(rf"\b(?:{'|'.join(roles)})=({{.*?}}|%[\w.-]+)", self.settings)
        return re.findall(r"%([\w.-]+)", " ".join(lists))


class Program:
    def __init__(self, text: str, frequencies: Mapping[tuple[Place, str], float]) -> None:
        self._frequencies, self._computations = frequencies, dict[str, dict[str, _Instruction]]()
        for head, name, body in re.findall(r"(?ms)^(ENTRY )?%(\S+) [^\n]*{\n(.*?)^}", text):
            lines = filter(None, map(_INSTRUCTION.fullmatch, body.splitlines()))
            self._computations["" if head else name] = {one[1]: _parsed(*one.groups("")[1:]) for one in lines}

    def costs(self) -> Costs:
        return Costs(*self._of_computation(""))

    def _of_computation(self, name: str) -> np.ndarray:
        own = self._computations[name]
        return sum((self._of_instruction(own, one) for one in own.values()), np.zeros(3))

    def _of_instruction(self, own: dict[str, _Instruction], one: _Instruction) -> np.ndarray:
        if one.kind in _FREE or one.kind.endswith("-done"):
            return np.zeros(3)
        if one.kind == "while":
            return self._trips(one) * sum(
                map(self._of_computation, one.called("body", "condition")), np.eye(3)[0]
            )
        if one.kind == "conditional":
            branches = one.called("branch_computations") or one.called("false_computation") + one.called(
                "true_computation"
            )
            events = ((one.place, f"branch {at} of {len(branches)}") for at in range(len(branches)))
            chances = np.array([self._frequencies[event] for event in events])
            return np.eye(3)[0] + chances @ np.array(list(map(self._of_computation, branches)))
        if one.kind in ("call", "async-start"):
            return self._of_computation(one.called("to_apply", "calls")[0])
        if one.kind == "fusion":
            return _of_fusion(self._computations[one.called("calls")[0]])
        # A sort goes through its data about once for each doubling.
        passes = math.log2(max(one.elements, 2)) / 2 if one.kind == "sort" or "Sort" in one.settings else 1
        return passes * np.array([1, one.bytes + sum(own[name].bytes for name in one.operands), one.elements])

    def _trips(self, loop: _Instruction) -> float:
        if known := re.search(r'"known_trip_count":{"n":"(\d+)"', loop.settings):
            return int(known[1])
        return self._frequencies[loop.place, "trips"]


def _parsed(shape: str, kind: str, operands: str, settings: str) -> _Instruction:
    arrays = [
        (int(bits or 8) // 8, math.prod(map(int, filter(None, sizes.split(",")))))
        for bits, sizes in re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    ]
    elements, size = sum(length for _, length in arrays), sum(map(math.prod, arrays))
    return _Instruction(kind, elements, size, re.findall(r"%([\w.-]+)", operands), settings)


def _of_fusion(fused: dict[str, _Instruction]) -> np.ndarray:
    def read(name: str) -> int:
        """What the users of an array need of it."""
        needs: list[float] = []
        for own, user in fused.items():
            is_first = user.operands[:1] == [name]
            if user.kind == "bitcast" and is_first:
                needs += [read(own)]
            elif name in user.operands and not (is_first and user.kind in _UPDATES):
                needs += [_SECTOR_FACTOR * user.bytes if is_first and user.kind in _READS_PART else math.inf]
        return int(min(fused[name].bytes, sum(needs)))

    def written(one: _Instruction) -> int:
        if one.kind in ("tuple", "bitcast"):
            return sum(written(fused[name]) for name in one.operands)
        if one.kind in _UPDATES:
            return min(2 * one.bytes, _SECTOR_FACTOR * fused[one.operands[_UPDATES[one.kind]]].bytes)
        return one.bytes

    reads = sum(read(name) for name, one in fused.items() if one.kind == "parameter")
    operations = sum(
        one.elements for one in fused.values() if one.kind not in {*_FREE, *_UPDATES, "broadcast"}
    )
    return np.array([1, reads + written(list(fused.values())[-1]), operations], float)
