"""Link code such as `kmeans` or `fm.gmm(X, k)` to its help, with no markup that GitHub would show."""

import re

from docutils import nodes
from reference_pages import SUBMODULES, public_objects
from sphinx import addnodes
from sphinx.application import Sphinx

NAME_OR_CALL = re.compile(r"(?:fm\.|fastmix\.)?(?P<name>[\w.]+)(\(.*)?", re.DOTALL)
# On these pages, a bare name is first looked for in these modules.
PAGE_MODULES = {"own-loops": ("kernels",), "plots": ("plot",), "dask": ("distributed",)}

PUBLIC = public_objects("fastmix")
# A bare `linkage` or `lower_bound` may mean a field of a result, so it is linked only as a call.
FIELDS = {field for value in PUBLIC.values() for field in getattr(value, "__dataclass_fields__", ())}
for _module in SUBMODULES:
    PUBLIC |= public_objects(f"fastmix.{_module}")


def modules_of(page: str) -> tuple[str, ...]:
    if page.startswith("reference/"):
        return tuple(module for module in SUBMODULES if module in re.split("[-./]", page))
    return PAGE_MODULES.get(page, ())


def target_of(code: str, page: str) -> str | None:
    match = NAME_OR_CALL.fullmatch(code)
    if not match or code in FIELDS:
        return None
    nearby = [f"fastmix.{module}.{code.partition('(')[0]}" for module in modules_of(page)]
    return next((name for name in [*nearby, f"fastmix.{match['name']}"] if name in PUBLIC), None)


def may_be_name(node: nodes.Node) -> bool:
    """Code; or a class in italics, which is how a docstring's types are set."""
    if isinstance(node.parent, nodes.reference | nodes.title | addnodes.pending_xref):
        return False
    return isinstance(node, nodes.literal) or (
        isinstance(node, nodes.emphasis) and node.astext()[:1].isupper()
    )


def link_names(app: Sphinx, tree: nodes.document) -> None:
    page = app.env.docname
    for node in list(tree.findall(may_be_name)):
        if target := target_of(node.astext(), page):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target, refdoc=page)
            node.replace_self(link)
            link += node


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
