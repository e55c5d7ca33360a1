"""Sends a run's offspring out for repair, and keeps account of what comes back."""

import itertools
import math
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from operator import itemgetter
from threading import Event
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from jaxperm._compiling._pickling import PickledProblem
from jaxperm._model._population import Population, Scores
from jaxperm._model._problem import BaseProblem
from jaxperm._model._proof import Proof
from jaxperm._model._repair_policy import DEFAULT_SOLVER, Repair
from jaxperm._model._space import defect
from jaxperm._model._stop import Stop
from jaxperm._support._errors import InputError, ProblemError, require_choice
from jaxperm.algorithms._arrivals import MOST_ARRIVALS, Offspring
from jaxperm.kernels import PAD, take
from jaxperm.pareto._archive import Archive
from jaxperm.repair._candidates import deserving, improves
from jaxperm.repair._messages import Answer, Job, Mishap
from jaxperm.repair._pool import Pool

_COUNTS = ("answers", "improvements", "cached", "rejected", "timeouts", "failures")
_FETCHED_AT_ONCE = 64
# Choosing among more children than this can take the host longer than a card takes to make them.
_MANY_CHILDREN, _SEARCHING_PER_CHOOSING = 2**12, 10


class _Source(NamedTuple):
    digest: bytes
    scores: Scores


def method_of(problem: BaseProblem, policy: Repair) -> Callable[..., Any]:
    """Raises an error if the policy cannot serve the problem."""
    if not (methods := problem._repair_methods()):
        raise InputError(f"{type(problem).__name__} has no `repair`")
    for name in (policy.method, policy.background or policy.method):
        require_choice("repair method", name, methods)
    if policy.solver != DEFAULT_SOLVER:
        # Imported only now, as CVXPY takes a second to load.
        from jaxperm.repair._solver import require_installed

        require_installed(policy.solver)
    return methods[policy.method]


@contextmanager
def dispatching(
    problem: BaseProblem, policy: Repair | None, seed: int, clock: Callable[[], float], stop: Stop
) -> Iterator["Dispatcher | None"]:
    """No worker outlives this."""
    if policy is None:
        yield None
        return
    method_of(problem, policy)
    policies = [policy]
    if policy.background:
        policies.append(replace(policy, method=policy.background, workers=1, synchronous=False))
    try:
        pickled = PickledProblem.of(problem)
        setups = [pickle.dumps((pickled, one.method, one.solver)) for one in policies]
    except Exception as error:
        raise ProblemError(
            f"{type(problem).__name__} cannot be sent to a worker for repair: {error}. Keep open files, "
            "locks and connections out of its attributes, and out of the globals that its methods use."
        ) from error
    with ExitStack() as stack:
        pools = [
            stack.enter_context(closing(Pool(setup, own, clock, stop._deadline)))
            for setup, own in zip(setups, policies, strict=True)
        ]
        yield Dispatcher(problem, policy, pools[0], seed, *pools[1:])


def proof_of(problem: BaseProblem, dispatcher: "Dispatcher | None") -> Proof:
    """What was known before the search, and what the workers have shown."""
    proof = problem.prior_proof()._joined(dispatcher.proof if dispatcher else Proof())
    return proof if list(problem.searched.values()) == ["min"] else Proof(None, proof.is_complete)


class Dispatcher:
    def __init__(
        self, problem: BaseProblem, policy: Repair, pool: Pool, seed: int, background: Pool | None = None
    ) -> None:
        self.policy, self._space, self._pool, self._background = policy, problem.space, pool, background
        self._pools = [pool, *filter(None, [background])]
        self._unanswered: dict[int, list[int]] = {}
        self._seed, self._counts = seed, Counter[str]()
        self._sources: dict[int, _Source] = {}
        self._numbers = itertools.count()
        self._seen: dict[bytes, None] = {}
        self._waiting: deque[tuple[int, Int[np.ndarray, "length"]]] = deque()
        self._causes: dict[str, str] = {}
        self._last_taken, self.proof = 0, Proof()
        self._earlier_effort, self._next_choice = Counter[str](), 0.0
        self.mark()

    def send(self, generation: int, offspring: Offspring, archive: Archive) -> None:
        """Selects from the latest generation, in place of any earlier choice that still waits."""
        if self.policy.synchronous or len(offspring.is_born) <= _MANY_CHILDREN:
            self._send(generation, offspring, archive)
        elif (start := time.perf_counter()) >= self._next_choice:
            self._send(generation, offspring, archive)
            self._next_choice = start + _SEARCHING_PER_CHOOSING * (time.perf_counter() - start)

    def _send(self, generation: int, offspring: Offspring, archive: Archive) -> None:
        rows = np.flatnonzero(offspring.is_born)
        for job in self._pool.withdraw():
            self._seen.pop(self._sources.pop(job.number).digest, None)
            self._unanswered.pop(job.number, None)
        rng = np.random.default_rng([self._seed, generation])
        front = archive.members, np.arange(int(archive.size))
        evaluates = self.policy.evaluates
        if (self._pool.is_staffed or evaluates) and not (self.policy.synchronous and self._waiting):
            groups = [(offspring.children, rows[self._last_taken :])]
            if self.policy.select == "best":
                groups.append(front)
            quota = math.ceil(self.policy.share * len(rows))
            # No generation would take in more answers, and the next choice replaces the jobs that wait.
            quota = quota if self.policy.synchronous else min(quota, MOST_ARRIVALS)
            jobs = self._selected(groups, quota, rng, self.policy.select)
            self._pool.submit(jobs)
            self._unanswered |= dict(jobs) if evaluates else {}
        if self._background and self._background.is_staffed and self._background.wait_until_idle(0):
            # The children that have come back, as only they have been through the first method.
            groups = [(offspring.children, rows[: self._last_taken]), front]
            self._background.submit(self._selected(groups, 1, rng, "best", salt=b"background"))

    def awaited(
        self, interrupted: Event, seconds_left: Callable[[], float]
    ) -> list[Int[np.ndarray, "length"]]:
        """The answers that no generation has taken in yet. A synchronous policy waits for all."""
        while self.policy.synchronous and not self._pool.wait_until_idle(0.05):
            if interrupted.is_set() or seconds_left() <= 0:
                break
        self._answers()
        # A child for which no answer came competes as it is.
        self._waiting += ((number, np.array(own, np.int64)) for number, own in self._unanswered.items())
        self._unanswered.clear()
        return [sequence for _, sequence in self._waiting]

    def _answers(self) -> list[Int[np.ndarray, "length"]]:
        for number, message in (entry for pool in self._pools for entry in pool.collect()):
            if isinstance(message, Answer):
                sequence = np.array(message.sequence, np.int64)
                if fault := defect(self._space, sequence):
                    message = Mishap("rejected", f"an answer lies outside the space: {fault}")
                else:
                    self._counts["answers"] += 1
                    self._waiting.append((number, sequence))
                    self._unanswered.pop(number, None)
            if isinstance(message, Proof):
                self.proof = self.proof._joined(message)
            elif isinstance(message, Mishap):
                self._counts[message.kind] += 1
                self._causes.setdefault(message.kind, message.cause)
        return [sequence for _, sequence in self._waiting]

    def credit(self, offspring: Offspring, offered: int) -> None:
        """Accounts for the answers that the latest generation took in, by the scores that it gave them."""
        rows = np.flatnonzero(offspring.is_born)[:offered]
        self._last_taken = len(rows)
        for row in rows:
            source = self._sources[self._waiting.popleft()[0]]
            answer = Scores(*(np.asarray(table)[row] for table in offspring.children.scores))
            self._counts["improvements"] += improves(answer, source.scores)

    def finish(self) -> list[Int[np.ndarray, "length"]]:
        """Ends the workers, and gives the answers that came too late for the last generation."""
        for pool in self._pools:
            pool.close()
        return self._answers()

    def account(self) -> dict[str, Any]:
        totals = Counter[Any](self._counts)
        for pool in self._pools:
            totals.update({"calls": pool.calls, "seconds": pool.seconds})
        totals.update(self._earlier_effort)
        return {name: round(totals[name], 4) for name in ("calls", "seconds", *_COUNTS)}

    def mark(self) -> None:
        """Notes what a checkpoint of the latest generation needs, before selecting from it changes that."""
        self._mark = len(self._seen), list(self._waiting), self._last_taken, self.proof, self.account()

    def memory(self) -> dict[str, Any]:
        seen, waiting, last_taken, proof, account = self._mark
        return {
            # An asynchronous run loses the calls that are under way, and must be free to repeat them.
            "seen": [digest.hex() for digest in itertools.islice(self._seen, seen * self.policy.synchronous)],
            "waiting": [[sequence, *self._sources[number].scores] for number, sequence in waiting],
            "last_taken": last_taken,
            "proof": vars(proof),
            "account": account,
        }

    def recall(self, memory: dict[str, Any]) -> None:
        self._seen = dict.fromkeys(map(bytes.fromhex, memory["seen"]))
        for sequence, *scores in memory["waiting"]:
            self._sources[number := next(self._numbers)] = _Source(b"", Scores(*map(np.array, scores)))  # type: ignore[arg-type]
            self._waiting.append((number, np.array(sequence, np.int64)))
        self._last_taken, self.proof = memory["last_taken"], Proof(**memory["proof"])
        self._earlier_effort = Counter(memory["account"])

    def complaints(self) -> list[str]:
        return [
            f"repair had {self._counts[kind]:,} under `{kind}`, and the search went on. The first: {cause}"
            for kind, cause in self._causes.items()
        ]

    def _selected(
        self,
        groups: list[tuple[Population, Int[np.ndarray, "k"]]],
        quota: int,
        rng: np.random.Generator,
        select: str,
        salt: bytes = b"",
    ) -> list[Job]:
        """Only the genes of the chosen few leave the device."""
        parts = [
            jax.tree.map(itemgetter(rows), jax.device_get((one.hashes, one.scores))) for one, rows in groups
        ]
        hashes, scores = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
        places: list[int] = []
        digests: list[bytes] = []
        for place in deserving(select, scores, rng):
            if len(places) == quota:
                break
            if (digest := hashes[place].tobytes() + salt) in self._seen:
                self._counts["cached"] += 1
                continue
            self._seen[digest] = None
            places.append(place)
            digests.append(digest)
        jobs = [Job(next(self._numbers), sequence) for sequence in _sequences_at(groups, places)]
        for job, place, digest in zip(jobs, places, digests, strict=True):
            self._sources[job.number] = _Source(digest, Scores(*(table[place].copy() for table in scores)))
        return jobs


def _sequences_at(
    groups: list[tuple[Population, Int[np.ndarray, "k"]]], places: list[int]
) -> list[list[int]]:
    """The places count the groups' rows one below the other."""
    found, first = dict[int, Any](), 0
    for group, rows in groups:
        own = [place for place in places if first <= place < first + len(rows)]
        for start in range(0, len(own), _FETCHED_AT_ONCE):
            batch = own[start : start + _FETCHED_AT_ONCE]
            # Always as many, since each shape would be compiled anew.
            wanted = np.resize(rows[np.array(batch) - first], _FETCHED_AT_ONCE).astype(np.int32)
            found.update(zip(batch, np.asarray(take(group.genes, jnp.asarray(wanted))), strict=False))
        first += len(rows)
    return [found[place][found[place] != PAD].tolist() for place in places]
