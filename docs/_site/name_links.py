"""Link code such as `kmeans` or `fm.gmm(X, k)` to its help. The Markdown has no way to, on GitHub."""

import re

from docutils import nodes
from reference_pages import SUBMODULES, public_objects
from sphinx import addnodes
from sphinx.application import Sphinx

NAME_OR_CALL = re.compile(r"(?:fm\.|fastmix\.)?(?P<name>[\w.]+)(?P<call>\(.*)?", re.DOTALL)
# On these pages, a bare name is first looked for in these modules.
PAGE_MODULES = {"own-loops": ("kernels",), "fronts": ("plot", "distributed")}

PUBLIC = public_objects("fastmix")
# A bare `linkage` or `lower_bound` may mean a field of a result, so it is linked only as a call.
FIELDS = {field for value in PUBLIC.values() for field in getattr(value, "__dataclass_fields__", ())}
for _module in SUBMODULES:
    PUBLIC |= public_objects(f"fastmix.{_module}")


def target_of(code: str, page: str) -> str | None:
    match = NAME_OR_CALL.fullmatch(code)
    if not match or (code in FIELDS):
        return None
    modules = PAGE_MODULES.get(
        page, [name for name in SUBMODULES if page.startswith("reference/") and name in page]
    )
    nearby = [f"fastmix.{module}.{code.partition('(')[0]}" for module in modules]
    return next((name for name in [*nearby, f"fastmix.{match['name']}"] if name in PUBLIC), None)


def link_names(app: Sphinx, tree: nodes.document) -> None:
    page = app.env.docname
    for literal in list(tree.findall(nodes.literal)):
        if isinstance(literal.parent, nodes.reference | nodes.title | addnodes.pending_xref):
            continue
        if target := target_of(literal.astext(), page):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target, refdoc=page)
            literal.replace_self(link)
            link += literal


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
