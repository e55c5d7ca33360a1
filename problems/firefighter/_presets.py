"""Named ways to solve the firefighter problem."""

from dataclasses import replace

from jaxperm import NSGA2, Annealing, Preset, Stop

_WORK_PER_CHILD = 2**23


def default_preset(vertices: int, arcs: int, objectives: int) -> Preset:
    """A few plans, annealed again in every generation. Crossover adds too little to pay for."""
    # Fewer moves on a large graph keep a generation well under a second.
    work_per_move = 2 * vertices + arcs // 4
    moves = max(16, min(20 * vertices, _WORK_PER_CHILD // work_per_move))
    algorithm = Annealing(population=8, elitist=True, improve_steps=moves, improve_limit=32)
    if objectives > 1:
        # Annealing improves weighted sums, so the points in a front's hollows have to come from mutation.
        algorithm = replace(
            algorithm, population=16, improve_rate=0.5, mutations=("early-swap",), mutation_rate=0.4
        )
    # Where generations are short, more of them may pass without a gain.
    patience = max(10, min(40, 10 * _WORK_PER_CHILD // (moves * work_per_move)))
    return Preset(algorithm.resizable(), Stop(stagnation=patience, seconds=60))


def paper_preset(vertices: int) -> Preset:
    """Michalak's algorithm and parameters, with the success-rate rule."""
    algorithm = NSGA2(
        population=max(2, vertices),
        crossovers=("cx", "lox", "mox", "nwox", "obx", "ox", "pbx", "pmx", "ppx", "uniform-pmx"),
        mutations=("displacement", "insertion", "inversion", "scramble", "transpose"),
        crossover_rate=1.0,
        mutation_rate=0.05,
        adaptation="success-rate",
        crossover_floor=0.02,
        mutation_floor=0.05,
        memory=1.0,
        isolate_mutation=True,
        construction="sample",
    )
    return Preset(algorithm, Stop(generations=250))
