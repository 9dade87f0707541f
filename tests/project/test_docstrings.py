"""The help of every public name: it is complete, and its examples are true."""

import doctest
import importlib
import inspect
import re
import sys

import pytest

MODULES = ("fastmix", "fastmix.distributed", "fastmix.estimators", "fastmix.kernels", "fastmix.plot")
OPTIONAL_PACKAGES = ("dask", "distributed", "matplotlib", "pandas", "polars", "pyarrow", "scipy", "sklearn")
# It compiles every kernel, which takes minutes.
TOO_SLOW_TO_CALL = ("fastmix.warmup",)


def is_optional(error):
    missing = error if error.name else error.__cause__
    return isinstance(missing, ModuleNotFoundError) and missing.name.partition(".")[0] in OPTIONAL_PACKAGES


def public_objects():
    """Each by its full name, and a skipped case for each module that lacks its optional package."""
    found, skipped = {}, []
    for path in MODULES:
        try:
            module = importlib.import_module(path)
        except ImportError as error:
            if not is_optional(error):
                raise
            skipped.append(pytest.param(path, marks=pytest.mark.skip(reason=str(error))))
        else:
            found |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    return found, skipped


def own_members(cls):
    """The public methods and properties that fastmix wrote, without those inherited from elsewhere."""
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] == "fastmix":
            for name, member in vars(base).items():
                if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property)):
                    yield name, member


def texts_with_examples(objects):
    """A method that many classes inherit is listed under the first."""
    names_by_text = {}
    for name, public in objects.items():
        if name.startswith("fastmix.kernels."):  # test_kernels.py runs these.
            continue
        names_by_text.setdefault(public.__doc__, name)
        for member_name, member in own_members(public) if inspect.isclass(public) else ():
            names_by_text.setdefault(member.__doc__, f"{name}.{member_name}")
    return {name: text for text, name in names_by_text.items() if ">>>" in (text or "")}


PUBLIC, SKIPPED = public_objects()
FUNCTIONS = [name for name, public in PUBLIC.items() if not inspect.isclass(public)]
EXAMPLES = texts_with_examples(PUBLIC)


def sections_of(function):
    """The text under each underlined heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return {heading: text.strip("\n") for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def entries_of(section):
    """Each unindented line, with the indented description that follows it."""
    return re.findall(r"^(\S.*)((?:\n(?: .*)?$)*)", section, flags=re.MULTILINE)


@pytest.mark.no_kernels
@pytest.mark.parametrize("name", FUNCTIONS + SKIPPED)
def test_the_help_describes_exactly_the_parameters(name):
    entries = entries_of(sections_of(PUBLIC[name]).get("Parameters", ""))
    listed = [word.strip("\\* ") for title, _ in entries for word in title.partition(":")[0].split(",")]
    assert sorted(listed) == sorted(inspect.signature(PUBLIC[name]).parameters)
    assert [title for title, description in entries if not description.strip()] == []


@pytest.mark.no_kernels
@pytest.mark.parametrize("name", FUNCTIONS + SKIPPED)
def test_the_help_says_what_is_returned(name):
    returns_something = inspect.signature(PUBLIC[name]).return_annotation not in (None, "None")
    says_what = bool(sections_of(PUBLIC[name]).get("Returns"))
    assert says_what == returns_something


@pytest.mark.no_kernels
@pytest.mark.parametrize("name", FUNCTIONS + SKIPPED)
def test_the_help_has_an_example_that_calls_the_function(name):
    examples = doctest.DocTestParser().get_examples(sections_of(PUBLIC[name]).get("Examples", ""))
    if name not in TOO_SLOW_TO_CALL:
        examples = [example for example in examples if not example.options.get(doctest.SKIP)]
    call = re.compile(rf"\b{name.rpartition('.')[2]}\(")
    assert any(call.search(example.source) for example in examples)


@pytest.fixture
def empty_folder_and_no_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.switch_backend("agg")
    yield
    if pyplot:
        pyplot.close("all")


@pytest.mark.usefixtures("empty_folder_and_no_windows")
@pytest.mark.parametrize("name", [*EXAMPLES, *SKIPPED])
def test_the_examples_are_true(name):
    # With no names given, so that each example must import what it uses.
    examples = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    try:
        doctest.DebugRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(examples)
    except doctest.DocTestFailure as failure:
        example = failure.example
        pytest.fail(f">>> {example.source}Expected:\n{example.want}Got:\n{failure.got}", pytrace=False)
    except doctest.UnexpectedException as failure:
        error = failure.exc_info[1]
        if isinstance(error, ImportError) and is_optional(error):
            pytest.skip(f"the example needs an optional package: {error}")
        raise error from None
