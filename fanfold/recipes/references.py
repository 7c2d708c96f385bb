"""Finds the columns, fields and parameters that a parsed template names."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from jinja2 import nodes

_KEEP_THE_ITEMS = {"list", "reject", "rejectattr", "reverse", "select", "selectattr", "sort"}


class Root(Enum):
    FIRST_DOC = auto()
    ANY_DOC = auto()
    DOCS = auto()
    PARAMS = auto()


@dataclass(frozen=True)
class Reference:
    """Such as `doc.data.topic`: a root, and the names that follow it."""

    root: Root
    path: tuple[str, ...] = ()
    line: int = 1
    optional: bool = False
    """The template copes with its absence."""


Scope = dict[str, Reference | None]
"""What each variable stands for; None where that is not known before rendering."""


def find_references(tree: nodes.Template, scope: Scope) -> list[Reference]:
    return _Finder().find(tree, scope)


class _Finder:
    def __init__(self) -> None:
        self._found: list[Reference] = []
        self._tested: list[Reference] = []

    def find(self, tree: nodes.Template, scope: Scope) -> list[Reference]:
        self._visit(tree, scope)
        tested = {_subject(reference) for reference in self._tested}
        return [
            replace(reference, optional=True)
            if any(_subject(reference)[: len(guard)] == guard for guard in tested)
            else reference
            for reference in self._found
        ] + self._tested

    def _visit(self, node: nodes.Node, scope: Scope) -> None:
        match node:
            case nodes.Getattr() | nodes.Getitem() if self._note(node, scope):
                return
            case nodes.Filter(name="default" | "d") if self._note(node.node, scope, optional=True):
                self._visit_children(node, scope, but="node")
            case nodes.Test(name="defined" | "undefined") if found := _resolve(node.node, scope):
                self._guard(found)
            case nodes.Compare(ops=[nodes.Operand(op="in" | "notin") as operand]):
                if found := _resolve(nodes.Getitem(operand.expr, node.expr, "load"), scope):
                    self._guard(replace(found, line=node.lineno))
                self._visit_children(node, scope)
            case nodes.Call(node=nodes.Getattr() as method):
                self._visit(method.node, scope)
                self._visit_children(node, scope, but="node")
            case nodes.Filter():
                self._note_attribute(node, scope)
                self._visit_children(node, scope)
            case nodes.Output():
                for child in node.nodes:
                    self._visit(_text_if_doc(child, scope), scope)
            case nodes.For():
                self._visit(node.iter, scope)
                inner = scope | _bind(node.target, _item_of(_resolve(node.iter, scope)))
                self._visit_children(node, inner, but="iter")
            case nodes.Assign():
                self._visit(node.node, scope)
                # The value itself was just noted, so only a whole document needs following.
                value = _resolve(node.node, scope)
                scope |= _bind(node.target, value if value and not value.path else None)
            case nodes.AssignBlock():
                self._visit_children(node, scope)
                scope |= _bind(node.target, None)
            case nodes.Macro() | nodes.CallBlock() | nodes.With():
                names = node.targets if isinstance(node, nodes.With) else node.args
                self._visit_children(node, scope | _bind(nodes.Tuple(names, "store"), None))
            case _:
                self._visit_children(node, scope)

    def _visit_children(self, node: nodes.Node, scope: Scope, but: str = "") -> None:
        for child in node.iter_child_nodes(exclude=(but,)):
            self._visit(child, scope)

    def _note(self, node: nodes.Node | None, scope: Scope, optional: bool = False) -> bool:
        if found := _resolve(node, scope):
            self._found.append(replace(found, optional=optional))
        return found is not None

    def _guard(self, reference: Reference) -> None:
        if len(_subject(reference)) > 1:
            self._tested.append(replace(reference, optional=True))

    def _note_attribute(self, node: nodes.Filter, scope: Scope) -> None:
        """Note the column in the likes of `docs | map(attribute="rating")`."""
        named = {str(keyword.key): keyword.value for keyword in node.kwargs}
        given = node.args if node.name in ("groupby", "rejectattr", "selectattr") else []
        name = named.get("attribute", given[0] if given else None)
        item = _item_of(_resolve(node.node, scope))
        if not item or not isinstance(name, nodes.Const):
            return
        for attribute in str(name.value).split(","):
            found = Reference(item.root, tuple(attribute.split(".")), node.lineno)
            if given[1:] in ([nodes.Const("defined")], [nodes.Const("undefined")]):
                self._guard(found)
            else:
                self._found.append(replace(found, optional="default" in named))


def _subject(reference: Reference) -> tuple[object, ...]:
    """The same for `doc.Rating` and `docs[1].fields.rating`."""
    path = reference.path[1:] if reference.path[:1] == ("fields",) else reference.path
    return (reference.root is Root.PARAMS, *map(str.casefold, path))


def _resolve(node: nodes.Node | None, scope: Scope) -> Reference | None:
    if isinstance(node, nodes.Name):
        bound = scope.get(node.name)
        return bound and replace(bound, line=node.lineno)
    if not isinstance(node, nodes.Getattr | nodes.Getitem | nodes.Filter):
        return None
    holder = _resolve(node.node, scope)
    if holder is None:
        return None
    if holder.root is not Root.DOCS:
        match node:
            case nodes.Getattr(attr=name) | nodes.Getitem(arg=nodes.Const(value=str() as name)):
                return replace(holder, path=(*holder.path, name))
        return None
    match node:
        case nodes.Getitem(arg=nodes.Slice()):
            return holder
        case nodes.Getitem(arg=nodes.Const(value=0)) if isinstance(node.node, nodes.Name):
            return replace(holder, root=Root.FIRST_DOC)
        case nodes.Getitem() | nodes.Filter(name="first" | "last"):
            return _item_of(holder)
        case nodes.Filter(name=name) if name in _KEEP_THE_ITEMS:
            return holder
    return None


def _item_of(reference: Reference | None) -> Reference | None:
    if reference and reference.root is Root.DOCS:
        return replace(reference, root=Root.ANY_DOC)
    return None


def _text_if_doc(node: nodes.Expr, scope: Scope) -> nodes.Expr:
    found = _resolve(node, scope)
    is_doc = found and found.root in (Root.FIRST_DOC, Root.ANY_DOC) and not found.path
    return nodes.Getattr(node, "text", "load") if is_doc else node


def _bind(target: nodes.Node, value: Reference | None) -> Scope:
    if isinstance(target, nodes.Name):
        return {target.name: value}
    return {name.name: None for name in target.find_all(nodes.Name)}
