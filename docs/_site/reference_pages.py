"""Write docs/reference from the package's lists of public names: a page for each topic and each name."""

import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path

from sphinx.application import Sphinx

import fastmix

# A name is filed by the folder of fastmix that it comes from. Any other goes under the last title.
TOPICS = {
    "_mixture": "Mixtures",
    "_kmeans": "k-means",
    "_medoids": "Medoids",
    "_density": "Density",
    "_spectral": "Spectral clustering",
    "_hierarchy": "Hierarchy",
    "_neighbors": "Neighbours and distances",
    "_scores": "Scores",
    "_analysis": "Choosing k, uncertainty and profiles",
    "general": "Any result, and settings",
}
SUBMODULES = ("estimators", "plot", "distributed", "kernels")


def public_objects(module: str) -> dict[str, object]:
    """Everything public in a module, by its full name."""
    imported = importlib.import_module(module)
    return {f"{module}.{name}": getattr(imported, name) for name in imported.__all__}


def topic_of(full_name: str) -> str:
    folder = fastmix._HOMES[full_name.removeprefix("fastmix.")].partition(".")[0]
    folder = "_neighbors" if folder == "_geometry" else folder
    return folder if folder in TOPICS else "general"


def page_of(full_name: str, value: object) -> str:
    # `Sample` and `sample` would be one file on macOS and Windows.
    return f"{full_name}-class" if inspect.isclass(value) else full_name


def heading(title: str, underline: str = "=") -> str:
    return f"{title}\n{underline * len(title)}\n\n"


def directive(name: str, *lines: str, argument: str = "") -> str:
    return f".. {name}:: {argument}\n" + "".join(f"   {line}\n" for line in lines) + "\n"


def object_page(full_name: str, value: object) -> str:
    title = heading(full_name.rpartition(".")[2])
    if not inspect.isclass(value):
        return title + directive("autofunction", argument=full_name)
    # Methods from fastmix's private base classes are shown, and those from other packages are not.
    foreign = [base.__name__ for base in value.__mro__ if not base.__module__.startswith("fastmix")]
    options = (":members:", f":inherited-members: {', '.join(foreign)}")
    return title + directive("autoclass", *options, argument=full_name)


def topic_pages(page: str, top: str, objects: dict[str, object]) -> Iterator[tuple[str, str]]:
    """The name and text of a topic's page, and of the pages that it lists."""
    classes = [name for name, value in objects.items() if inspect.isclass(value)]
    functions = [name for name in objects if name not in classes]
    text = top
    for title, names in (("Functions", functions), ("Classes", classes)):
        if names:
            text += heading(title, "-")
            text += directive("autosummary", ":nosignatures:", "", *(f"~{name}" for name in names))
    listed = [page_of(name, objects[name]) for name in functions + classes]
    yield page, text + directive("toctree", ":hidden:", "", *listed)
    for name, value in objects.items():
        yield page_of(name, value), object_page(name, value)


def all_pages() -> Iterator[tuple[str, str]]:
    everything = public_objects("fastmix")
    for number, (topic, title) in enumerate(TOPICS.items()):
        objects = {name: value for name, value in everything.items() if topic_of(name) == topic}
        yield from topic_pages(f"topic-{number}-{topic.lstrip('_')}", heading(title), objects)
    for name in SUBMODULES:
        module = f"fastmix.{name}"
        top = heading(module) + directive("automodule", argument=module)
        top += directive("currentmodule", argument="None")  # The table below gives full names.
        yield from topic_pages(f"module-{name}", top, public_objects(module))


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{page}.rst": text for page, text in all_pages()}
    for outdated in set(folder.glob("*.rst")) - set(pages):
        outdated.unlink()
    # All are written afresh, since Sphinx cannot tell which private file holds a docstring.
    for path, text in pages.items():
        path.write_text(text, "utf-8")


def skip_routing(app: Sphinx, what: str, name: str, *_: object) -> bool | None:
    """scikit-learn adds methods such as `set_fit_request` to each estimator, with help for its own site."""
    return True if name.startswith("set_") and name.endswith("_request") else None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-skip-member", skip_routing)
    app.connect("builder-inited", write_pages)
    return {"parallel_read_safe": True}
