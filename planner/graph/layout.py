"""Turns a recipe into nodes, and works out which groups each point of the graph can reach."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fanfold.recipes.models import Recipe, Step
from fanfold.recipes.strategies import BuiltIn
from fanfold.recipes.wiring import Kinship, Source, Wiring
from fanfold.runs import StepPath
from planner.graph.groups import AllToOne, ByPlugin, Collector, grouping_node
from planner.graph.holds import Reach, Sight
from planner.graph.node import SHARED_LANE, Lane, Node, Outlet, PerDocument, Scope
from planner.graph.pairs import Pairs

Sights = dict[Collector, Sight]


@dataclass
class Layout:
    inputs: dict[str, Outlet]
    steps: list[list[Node]]
    """For each step, its node in each lane."""
    feeds: dict[Node, list[list[Outlet]]]
    """For each node, what feeds each entry of its `inputs_required`."""
    input_sights: dict[str, Sights]


def lay_out(
    scope: Scope, recipe: Recipe, inputs: Collection[str], models: Sequence[str], path: StepPath
) -> Layout:
    wiring = Wiring.of(recipe, inputs)
    layout = Layout({name: Outlet() for name in inputs}, [], {}, {})
    for index, step in enumerate(recipe.steps):
        nodes = [
            _node_type(step)(scope, step, (*path, index), lane, step.model or model)
            for lane, model in _lanes(step, wiring.reads[index], layout, models)
        ]
        layout.steps.append(nodes)
        for node in nodes:
            _connect(node, wiring.reads[index], layout)
            if isinstance(node, Pairs):
                _set_kinship(node, index, recipe, wiring, layout)
    _trace_reach(layout)
    return layout


def _node_type(step: Step) -> type[Node]:
    types: dict[str, type[Node]] = {
        BuiltIn.PER_SOURCE_DOCUMENT: PerDocument,
        BuiltIn.PAIRWISE_BY_ORIGIN: Pairs,
        BuiltIn.PER_SOURCE_GROUP: grouping_node(step.group_by),
        BuiltIn.ALL_TO_ONE: AllToOne,
    }
    return types.get(step.granularity_strategy, ByPlugin)


def _lanes(
    step: Step, reads: list[list[Source]], layout: Layout, models: Sequence[str]
) -> list[tuple[Lane, str]]:
    """The lanes that a step runs in, each with the model that it uses unless it names one."""
    earlier = (layout.steps[s][0] for entry in reads for s in entry if isinstance(s, int))
    shared = next((node for node in earlier if node.lane is SHARED_LANE), None)
    if shared or step.across_models:
        return [(SHARED_LANE, shared.model if shared else models[0])]
    return [(Lane(number, model), model) for number, model in enumerate(models)]


def _connect(node: Node, reads: list[list[Source]], layout: Layout) -> None:
    def outlets(source: Source) -> list[Outlet]:
        if isinstance(source, str):
            return [layout.inputs[source]]
        return [n.outlet for n in layout.steps[source] if node.lane in (SHARED_LANE, n.lane)]

    layout.feeds[node] = [[o for source in entry for o in outlets(source)] for entry in reads]
    for entry, feeding in enumerate(layout.feeds[node]):
        for outlet in feeding:
            outlet.readers.append((node, entry))


def _set_kinship(node: Pairs, index: int, recipe: Recipe, wiring: Wiring, layout: Layout) -> None:
    node.kinship = wiring.kinship(index)
    node.by_origin = node.kinship is Kinship.SAME_ORIGIN
    if node.kinship is Kinship.DESCENT:
        for outlet in layout.feeds[node][0]:
            outlet.is_ancestor = True
        behind = (s for s in wiring.upstream(wiring.reads[index][1]) if isinstance(s, int))
        node.by_origin = all(_keeps_origin(layout.steps[step][0]) for step in behind)


def _keeps_origin(node: Node) -> bool:
    return not isinstance(node, Collector) or node.by_origin


def _trace_reach(layout: Layout) -> None:
    from_entry: dict[tuple[Node, int], Sights] = {}

    def from_outlet(outlet: Outlet) -> Sights:
        sights: Sights = {}
        for reader in outlet.readers:
            for collector, sight in from_entry[reader].items():
                sights[collector] = max(sight, sights.get(collector, Sight.EXACT))
        outlet.reach = _reach(sights)
        return sights

    for node in reversed(layout.feeds):
        below = from_outlet(node.outlet)
        if isinstance(node, Collector):
            below = {c: max(sight, _after_merging(c)) for c, sight in below.items()}
            node.member_reach = _reach(below)
        for entry in range(len(layout.feeds[node])):
            sights = {c: max(sight, _through(node, entry, c)) for c, sight in below.items()}
            if isinstance(node, Collector):
                sights[node] = _through(node, entry, node)
            from_entry[node, entry] = sights
            node.entry_reach.append(_reach(sights))
    layout.input_sights = {name: from_outlet(outlet) for name, outlet in layout.inputs.items()}


def _through(node: Node, entry: int, target: Collector) -> Sight:
    """How much entering `node` blurs which of `target`'s groups an item will join."""
    if target.by_data or (target.column and target.column == node.step.unnest):
        return Sight.BLIND
    if target.by_origin and isinstance(node, Pairs) and entry == 1 and not node.by_origin:
        return Sight.BLIND
    return Sight.EXACT


def _after_merging(target: Collector) -> Sight:
    return Sight.EXACT_OR_NULL if target.column else Sight.EXACT


def _reach(sights: Sights) -> Reach:
    return Reach((collector.holds, sight) for collector, sight in sights.items())
