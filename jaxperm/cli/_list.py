"""`jaxperm list`."""

from argparse import Namespace

from jaxperm._errors import ProblemError
from jaxperm._plugins import load_plugin, plugin_names
from jaxperm.operators._adaptation import RULES
from jaxperm.operators._crossover import CROSSOVERS
from jaxperm.operators._mutation import MUTATIONS


def run(options: Namespace) -> int:
    print("problems:")
    for name in plugin_names():
        try:
            plugin = load_plugin(name)
        except ProblemError as error:
            print(f"  {name}: {error}")
            continue
        print(
            f"  {name}: {plugin.summary}\n    files: {plugin.files}\n    presets: {', '.join(plugin.presets)}"
        )
    for title, names in (("crossovers", CROSSOVERS), ("mutations", MUTATIONS), ("adaptation rules", RULES)):
        print(f"{title}: {', '.join(names)}")
    return 0
