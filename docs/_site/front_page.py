"""Put the README at the top of the site's first page."""

import re
from pathlib import Path

from sphinx.application import Sphinx

RELATIVE_LINK = re.compile(r"\]\((?!\w+:|#)(docs/)?")


def prepend_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(str(readme))
        # Its links start from the project's root, and the site's from docs.
        moved = RELATIVE_LINK.sub(lambda link: "](" if link[1] else "](../", readme.read_text("utf-8"))
        source[0] = f"{moved}\n{source[0]}"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", prepend_readme)
    return {"parallel_read_safe": True}
