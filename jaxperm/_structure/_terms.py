"""Takes a score apart into a weighted sum of elements that each depend on at most two genes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt64

from jaxperm._structure._locality import Locality, move_of
from jaxperm._tracing._elements import MOST_ON_THE_HOST, OpaqueError, on_the_host
from jaxperm._tracing._graph import Graph, Node, Step

Weights = Float[np.ndarray, "..."]


class Terms(NamedTuple):
    nodes: list[Node]
    constant: float
    owners: Int[np.ndarray, "terms"]
    elements: Int[np.ndarray, "terms"]
    """Each term is this element of its owner among the nodes, counted flat."""
    weights: Float[np.ndarray, "terms"]
    first: Int[np.ndarray, "terms"]
    second: Int[np.ndarray, "terms"]
    kinds: UInt64[np.ndarray, "terms"]
    """These three are as in `Local`."""


def terms_of(graph: Graph, score: Node, sign: int) -> Terms:
    """Follows the linear operations back from the score. Raises OpaqueError if any term reads more genes."""
    locality, weights = Locality(graph), {score: np.full(score.shape, float(sign))}
    nodes, columns, constant = list[Node](), [], 0.0

    def is_local(node: Node) -> bool:
        local = locality.of(node)
        return bool(local and not local.reads_more[weights[node] != 0].any())

    def keep(node: Node) -> None:
        if not (is_local(node) and (local := locality.of(node))):
            raise OpaqueError
        elements = np.flatnonzero(weights[node])
        parts = (part.ravel()[elements] for part in (weights[node], *local[:3]))
        columns.append((np.full(len(elements), len(nodes)), elements, *parts))
        nodes.append(node)

    for step in reversed(graph.steps):
        outputs = [one for one in step.outputs if one in weights and one.varies]
        if not outputs:
            continue
        if any(math.prod(one.shape) > MOST_ON_THE_HOST for one in step.operands if one.varies):
            raise OpaqueError
        # A sum over coordinates stays one term.
        stays_whole = outputs[0].name == "reduce_sum" and is_local(outputs[0])
        shares = [] if stays_whole else list(_passed_on(graph, step, weights))
        for node in () if shares else outputs:
            keep(node)
        for operand, share in shares:
            if operand.varies:
                weights[operand] = weights.get(operand, 0) + share
            else:
                constant += float((share * np.where(share != 0, on_the_host(graph, operand), 0)).sum())
    if graph.sequence in weights:
        keep(graph.sequence)
    if not columns:
        raise OpaqueError
    return Terms(nodes, constant, *map(np.concatenate, zip(*columns, strict=True)))


def _passed_on(graph: Graph, step: Step, weights: dict[Node, Weights]) -> Iterator[tuple[Node, Weights]]:
    """The weights of the operands of a linear operation. Nothing for any other."""
    name, params, operands = step.equation.primitive.name, step.equation.params, step.operands
    if move := move_of(graph, step):
        sizes = [math.prod(one.shape) for one in move.operands]
        used = [
            (origins, weights[one])
            for origins, one in zip(move.origins, step.outputs, strict=True)
            if one in weights
        ]
        origins, amounts = (np.concatenate([one.ravel() for one in part]) for part in zip(*used, strict=True))
        shares = np.split(np.bincount(origins, amounts, sum(sizes)), np.cumsum(sizes)[:-1])
        yield from ((one, share.reshape(one.shape)) for one, share in zip(move.operands, shares, strict=True))
        return
    if len(step.outputs) > 1 or not _is_arithmetic(node := step.outputs[0]):
        return
    own, varying = weights[node], [one for one in operands if one.varies]
    factor = next((one for one in operands if not one.varies), None)
    if name in ("add", "sub", "neg"):
        signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[name]
        yield from ((one, _summed_to(sign * own, one)) for one, sign in zip(operands, signs, strict=True))
    elif name == "convert_element_type" and (node.dtype.kind == "f" or operands[0].dtype.kind != "f"):
        yield operands[0], own
    elif name == "mul" and factor:
        yield varying[0], _summed_to(own * on_the_host(graph, factor), varying[0])
    elif name == "div" and factor is operands[1] and node.dtype.kind == "f":
        yield varying[0], _summed_to(own / on_the_host(graph, operands[1]), varying[0])
    elif name == "reduce_sum":
        yield operands[0], np.broadcast_to(np.expand_dims(own, tuple(params["axes"])), operands[0].shape)
    elif name == "cumsum":
        way = (slice(None),) * params["axis"] + (slice(None, None, 1 if params["reverse"] else -1),)
        yield operands[0], own[way].cumsum(params["axis"])[way]
    elif name == "dot_general" and factor:
        yield varying[0], _through_product(step, own, on_the_host(graph, factor))


def _is_arithmetic(node: Node) -> bool:
    """Short numbers wrap round or are rounded, and so do differences of unsigned ones."""
    kinds = "if" if node.name in ("sub", "neg") else "iuf"
    return getattr(node.dtype, "kind", "?") in kinds and node.dtype.itemsize >= 4


def _summed_to(weights: Weights, operand: Node) -> Weights:
    """Undoes broadcasting."""
    axes = [axis for axis, size in enumerate(operand.shape or (1,) * weights.ndim) if size == 1]
    return np.asarray(weights.sum(axis=tuple(axes))).reshape(operand.shape)


def _through_product(step: Step, weights: Weights, factor: np.ndarray) -> Weights:
    (summed, shared), (left, right) = step.equation.params["dimension_numbers"], step.operands
    left_axes = list(range(len(left.shape)))
    right_axes = [len(left_axes) + axis for axis in range(len(right.shape))]
    for one, other in zip((*summed[0], *shared[0]), (*summed[1], *shared[1]), strict=True):
        right_axes[other] = one
    free = [axis for axis in (*left_axes, *right_axes) if axis not in (*summed[0], *shared[0])]
    fixed, varying = (right_axes, left_axes) if left.varies else (left_axes, right_axes)
    return np.asarray(np.einsum(weights, [*shared[0], *free], factor, fixed, varying, optimize=True))
