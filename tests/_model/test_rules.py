"""Pairs, precedences, allowed lists and the labels of lists."""

import itertools

import jax
import numpy as np
import pytest
from support import mapped

from jaxperm import InputError, Space
from jaxperm._model._conforming import conformed
from jaxperm._model._space import defect, encoded

FREE = Space.bounded([1, 1, 0, 0, 0], [1] * 5).in_lists(2)
RULED = FREE.with_pairs([(2, 3)]).with_precedences([(0, 4), (4, 2)]).with_allowed_lists({1: [1], 3: [0]})


def keeps_the_rules(lists):
    def is_before(one, other):
        return all(own.index(one) < own.index(other) for own in lists if one in own and other in own)

    chain_holds = all(itertools.starmap(is_before, itertools.combinations([0, 4, 2, 3], 2)))
    return chain_holds and 1 in lists[1] and not {2, 3} & {*lists[1]} and (2 in lists[0]) == (3 in lists[0])


@pytest.mark.parametrize("path", ["native", "vmap"])
def test_every_sequence_is_judged_and_mended_by_the_rules(path):
    orders = (order for size in range(3, 7) for order in itertools.permutations(range(6), size))
    sequences = [np.array(order) for order in orders if not defect(FREE, np.array(order))]
    rows = np.array([np.pad(one, (0, 6 - len(one)), constant_values=-1) for one in sequences], np.int32)
    mended = jax.device_get(mapped(lambda x: conformed(RULED, x), path)(rows))
    for sequence, row, new in zip(sequences, rows, mended, strict=True):
        is_right = keeps_the_rules(FREE.decode(sequence)["lists"])
        assert (defect(RULED, sequence) is None) == is_right == np.array_equal(row, new)
        assert defect(FREE, new[new >= 0]) is None
        assert keeps_the_rules(FREE.decode(new)["lists"])


def test_a_plan_counts_by_the_labels_of_its_lists():
    space = Space.permutation(["a", "b", "c"]).in_lists(["van", "bike"]).with_allowed_lists({"c": "bike"})
    plan = space.decode([1, 0, 3, 2])
    assert plan == {"lists": [["b", "a"], ["c"]], "list_labels": ["van", "bike"]}
    assert encoded(space, {name: own[::-1] for name, own in plan.items()}).tolist() == [1, 0, 3, 2]
    assert defect(space, np.array([2, 3, 0, 1])) == "node 'c' may not be on list 'van'"


def test_the_name_of_a_compiled_search_covers_the_allowed_lists():
    assert repr(FREE.with_allowed_lists({0: [0]})) != repr(FREE.with_allowed_lists({0: [1]}))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: FREE.with_pairs([(0, 1), (1, 0)]), "is in 2 pairs"),
        (lambda: FREE.with_pairs([(0, 2)]), "both or neither must be optional"),
        (lambda: FREE.with_pairs([0, 1]), "two different nodes"),
        (lambda: FREE.with_pairs([(0, 5)]), "a node"),
        (lambda: FREE.with_pairs([(0, 1)]).with_precedences([(1, 2), (2, 0)]), "form a circle"),
        (lambda: Space.bounded([1, 1], [1, 2]).with_precedences([(0, 1)]), "more than once"),
        (lambda: Space.subset(4, 1, 4).with_pairs([(0, 1)]), "no least length"),
        (lambda: Space.permutation(3).with_precedences([(1, 0)]).with_ends(0), "comes first"),
        (lambda: Space.permutation(3).with_allowed_lists({}), "in_lists"),
        (lambda: FREE.with_allowed_lists(np.ones((2, 5))), "5 rows"),
        (lambda: FREE.with_allowed_lists([[0, 2]] * 5), "truth values"),
        (lambda: FREE.with_allowed_lists({0: [0], 1: [1]}).with_pairs([(0, 1)]), "no list may take node 0"),
        (lambda: Space.permutation(9000).with_precedences(itertools.pairwise(range(9000))), "at most 1,864"),
    ],
)
def test_rules_that_cannot_hold_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()
