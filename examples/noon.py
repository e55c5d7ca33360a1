"""Plans the delivery day again at noon, when five new orders have come in.

python examples/noon.py [PLAN]

PLAN is the morning's plan, such as the day_plan.xlsx that delivery_day.py writes. By default it is the one in
noon.xlsx, which also has the new orders. All vans carry the same goods, so any may take over a stop. The
script writes noon_plan.xlsx and noon_plan.png.
"""

import sys
from pathlib import Path

import pandas as pd
from delivery_day import WORKBOOK, day_of, read_sheet
from matplotlib import pyplot

import jaxperm
import jaxperm.plot

NEWS = Path(__file__).with_suffix(".xlsx")
NOON = 12 * 60
# In euros: a stop is moved only if that saves more.
FUSS = 1


def main(morning=NEWS, seconds=2.2):
    orders, depots, vans = (read_sheet(WORKBOOK, name) for name in ("orders", "depots", "vans"))
    day, morning = day_of(orders, depots, vans), pd.read_excel(morning, "plan")
    # A limit of 0 only compiles. There is time for that while the vans are loaded.
    jaxperm.replan(day, morning, jaxperm.Stop(seconds=0), moved="objective")
    stops = jaxperm.explain(day, morning).stops
    begun = stops.node[stops.sets_off < NOON]

    # No van can set off for any other stop before noon.
    orders = pd.concat([orders, read_sheet(NEWS, "orders")])
    later = day_of(orders.assign(known=NOON * ~orders.index.isin(begun)), depots, vans)
    found = jaxperm.replan(
        later, morning, jaxperm.Stop(seconds=float(seconds)), pin_starts=begun, moved="objective"
    )

    choices = pd.DataFrame(found.front, columns=list(found.objectives))
    print(f"{len(begun)} stops are pinned. After {found.seconds:.1f} s:", *found.notes, choices, sep="\n")
    chosen = int((choices.cost + FUSS * choices.moved).argmin())
    found.explain(chosen).save("noon_plan.xlsx")
    draw(later, found, chosen, stops, begun)
    return found


def draw(day, found, chosen, morning, begun):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(18, 7), width_ratios=[1, 3], layout="constrained")
    jaxperm.plot.front(found, ["moved", "cost"], ax=left)
    stops = found.frame(chosen)
    was_on = stops.node.map(morning.set_index("node").list)
    fates = [
        (stops.node.isin(begun), "pinned"),
        (was_on.isna(), "new"),
        (was_on != stops.list, "on another van"),
    ]
    jaxperm.plot.gantt(
        day, found.solutions[chosen], by=pd.Series("kept", stops.index).case_when(fates), ax=right
    )
    right.set_xticks(range(7 * 60, 19 * 60, 60), [f"{hour}:00" for hour in range(7, 19)])
    right.axvline(NOON, color="black", linewidth=0.8)
    figure.savefig("noon_plan.png", dpi=110)
    pyplot.close(figure)


if __name__ == "__main__":
    main(*sys.argv[1:])
