"""How many members are at work in a problem's own teamwork, and how many moves each makes."""

from jaxperm._hardware._cores import usable_cores
from jaxperm._model._stop import Stop
from jaxperm.algorithms._parameters import in_sweeps
from jaxperm.algorithms._search import Search, chain_count
from jaxperm.algorithms._sizes import suggesting

_MOST_AT_WORK, _MOST_GENES_AT_WORK = 4096, 2**25
# Under a clock, more members than this make fewer moves each, so that a generation stays short.
_AT_FULL_EFFORT, _FEWEST_MOVES = 32, 256


def most_at_work(search: Search) -> int:
    return max(2, min(_MOST_AT_WORK, _MOST_GENES_AT_WORK // search.problem.space.max_length))


def usual_workers(search: Search) -> int:
    if in_sweeps(search.algorithm):
        return min(search.batching.lanes, most_at_work(search))
    return max(2, usable_cores())


def team_of(search: Search, stop: Stop, workers: int, members_each: int, moves: int) -> Search:
    """Chooses the sizes that nobody gave. Given a population, the cores have a say only under a clock."""
    search = suggesting(search, population=members_each * workers)
    at_work = max(2, min(search.algorithm.population // members_each, most_at_work(search)))
    search = suggesting(search, improve_limit=at_work)
    if stop.seconds is not None and not in_sweeps(search.algorithm):
        shared = moves * max(_AT_FULL_EFFORT, 4 * workers) // chain_count(search.algorithm)
        moves = min(moves, max(shared, _FEWEST_MOVES))
    return suggesting(search, improve_steps=moves)
