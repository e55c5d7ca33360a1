"""`jaxperm list`."""

from argparse import Namespace

from jaxperm._running._plugins import load_plugin, plugin_names
from jaxperm._support._errors import ProblemError
from jaxperm.algorithms._parameters import ALGORITHMS
from jaxperm.algorithms._toolkit import LOCAL_SEARCHES
from jaxperm.operators._adaptation import RULES
from jaxperm.operators._alignment import ALIGNMENTS
from jaxperm.operators._catalogue import CONSTRUCTION_NAMES, CROSSOVER_NAMES, MUTATION_NAMES

_CHOICES = {
    "algorithms": ALGORITHMS,
    "crossovers": CROSSOVER_NAMES,
    "alignments": ALIGNMENTS,
    "mutations": MUTATION_NAMES,
    "constructions": CONSTRUCTION_NAMES,
    "local searches": LOCAL_SEARCHES,
    "adaptation rules": RULES,
}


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
    for title, names in _CHOICES.items():
        print(f"{title}: {', '.join(names)}")
    return 0
