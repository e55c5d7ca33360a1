"""A long tour from coordinates alone: its length and its memory. python -m experiments.many_cities"""

import resource

import jaxperm
from experiments._machine import describe, table_head, table_row
from experiments._own_models import tour_from_coordinates

CITIES, SECONDS = 20_000, 60


def main() -> None:
    result = jaxperm.solve(tour_from_coordinates(CITIES), jaxperm.Stop(seconds=SECONDS))
    above = 100 * (result.front[0, 0] / (0.7124 * CITIES**0.5) - 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(describe(), end="\n\n")
    table_head("Cities", "Seconds", "Above the estimate", "Peak, GB")
    table_row(f"{CITIES:,}", f"{result.seconds:.0f}", f"{above:.2f}%", f"{peak:.2f}")


if __name__ == "__main__":
    main()
