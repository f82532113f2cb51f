"""Orders and trims a resident module's table of names, which the compiler fills as it meets them.

The first 128 take one byte at each use, and the rest two. And a long string that is also a name is
kept once, where each module and page would otherwise make an object of its own for it.
"""

import ast
import keyword
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from microbms.linking.nodes import walk
from microbms.linking.renaming import names_in
from microbms.linking.scopes import bound_in, top_level

_NUMBER = re.compile(r"^([A-Z]\w*) = (-?\d+) *(?:#.*)?$", re.MULTILINE)
# With fewer, the function would take more RAM than their names.
_FEWEST_NUMBERS = 5
_LOOK_UP = """
def __getattr__(name):
    words = {listed!r}.split()
    if name not in words:
        raise AttributeError(name)
    return int(words[words.index(name) + 1])
"""
_PRIVATE = re.compile(r"\b_[A-Za-z]\w*")
_CLASS = re.compile(r"^class \w+(\(\w*\))?:\n", re.MULTILINE)


def without_class_labels(source: str) -> str:
    """MicroPython puts two names in every class's table, and reads neither."""
    return _CLASS.sub(r"\g<0>    del __module__, __qualname__\n", source)


def with_numbers_on_demand(source: str) -> str:
    """Compacting has written constants out wherever they are used, so only a script wants them."""
    nodes = walk(ast.parse(source))
    read = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    numbers = {name: value for name, value in _NUMBER.findall(source) if name not in read}
    if len(numbers) < _FEWEST_NUMBERS:
        return source
    listed = " ".join(f"{name} {value}" for name, value in numbers.items())
    kept = _NUMBER.sub(lambda line: "" if line[1] in numbers else line[0], source)
    return kept + _LOOK_UP.format(listed=listed)


def with_known_private_names(source: str, known: Sequence[str]) -> str:
    """Renames a module's private globals to some of those that are `known` to be in RAM anyway."""
    tree = ast.parse(source)
    used = set(names_in(tree))
    # A member, a keyword, an import or a string of the same name would have to keep it.
    kept = set(known)
    for node in walk(tree):
        match node:
            case ast.Attribute(attr=name) | ast.keyword(arg=str(name)) | ast.alias(name=name):
                kept.add(name)
            case ast.Constant(value=str(text)):
                kept.update(_PRIVATE.findall(text))
    private = sorted(filter(_PRIVATE.fullmatch, bound_in(top_level(tree)) - kept))
    new = dict(zip(private, (name for name in known if name not in used), strict=False))
    # In the text: unparsed, `a, b = c, d` gains brackets, and MicroPython then allocates a tuple.
    return _PRIVATE.sub(lambda word: new.get(word[0], word[0]), source)


def with_names_first(source: str, paged: str = "") -> str:
    """Adds a statement that never runs. Like all at the top of a module, it is not kept in RAM.

    The words in the source `paged` become names too.
    """
    tree = ast.parse(source)
    functions = [n for n in walk(tree) if isinstance(n, ast.FunctionDef)]
    uses = Counter(name for function in functions for name in _names_in(function))
    names = [name for name, _ in uses.most_common()]
    names += sorted({*_words_in(tree), *_words_in(ast.parse(paged))}.difference(names))
    return f"if not __name__: {'; '.join(f'__name__.{name}' for name in names) or 'pass'}\n{source}"


def _names_in(function: ast.FunctionDef) -> Iterator[str]:
    variables = bound_in(walk(function), but=function)
    yield function.name
    for node in walk(function):
        match node:
            case ast.Attribute(attr=name) | ast.arg(arg=name) | ast.keyword(arg=str(name)):
                yield name
            case ast.Name(id=name) if name not in variables:
                yield name


def _words_in(tree: ast.Module) -> Iterator[str]:
    for node in walk(tree):
        match node:
            case ast.Constant(value=str(text)) if text.isidentifier() and text.isascii():
                if not keyword.iskeyword(text):
                    yield text
