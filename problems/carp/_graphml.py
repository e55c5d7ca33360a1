"""Reads streets from GraphML, as OSMnx and NetworkX save it."""

import re
import warnings
from typing import Any

from jaxperm import InputError
from jaxperm._files.sources import Source

from .._shared._labels import as_given


def is_graphml(source: Source) -> bool:
    return source.ending == ".graphml" or bool(re.match(r"\s*(<\?xml[^>]*>\s*)?<graphml", source.text or ""))


def graph_in(source: Source) -> Any:
    # Slow to import, and most runs have no need of it.
    import networkx

    if source.text is None or "<!ENTITY" in source.text:
        raise InputError(f"{source.name}: GraphML must be plain XML, without entities of its own")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = networkx.parse_graphml(source.text.strip())
    except Exception as error:
        # A damaged file fails in the XML or anywhere in the library.
        raise InputError(f"{source.name}: this is not valid GraphML: {error}") from error
    defaults = graph.graph.get("edge_default", {})
    for *_, data in graph.edges(data=True):
        # NetworkX adds the number that tells parallel edges apart, which is no street's name.
        data.pop("id", None)
        data |= defaults | data
    ids = dict(zip(graph.nodes, as_given(list(graph.nodes)), strict=True))
    for *_, data in graph.edges(data=True):
        data |= {end: ids[str(data[end])] for end in ("from", "to") if str(data.get(end)) in ids}
    return networkx.relabel_nodes(graph, ids)
