"""Reads the package's source for the messages that each public function can give, and the options that they name."""

import ast
import importlib
import inspect
import pkgutil
import re
from functools import cache
from typing import NamedTuple

import pytfb


class Message(NamedTuple):
    """``guards`` are the options that ``offer`` or ``accepts`` made sure of first."""

    place: str
    text: str
    guards: frozenset


@cache
def definitions():
    """Each top-level function, class and constant, by its module and name."""
    found = {}
    for info in pkgutil.walk_packages(pytfb.__path__, "pytfb."):
        for node in ast.parse(inspect.getsource(importlib.import_module(info.name))).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found[info.name, node.name] = node
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for target in ast.walk(node.targets[0] if isinstance(node, ast.Assign) else node.target):
                    if isinstance(target, ast.Name) and node.value is not None:
                        found[info.name, target.id] = node.value
    return found


def _children(node):
    """The parts of a node that run: no annotations, and no docstrings."""
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            is_docstring = isinstance(child, ast.Expr) and isinstance(child.value, ast.Constant)
            if isinstance(child, ast.AST) and field not in ("annotation", "returns") and not is_docstring:
                yield child


def _walk(node):
    yield node
    for child in _children(node):
        yield from _walk(child)


@cache
def _imports(module):
    """For each name that the module imports from the package: its module, and its name there."""
    found, own = {}, importlib.import_module(module)
    for node in ast.walk(ast.parse(inspect.getsource(own))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), own.__package__)
            found |= {alias.asname or alias.name: (source, alias.name) for alias in node.names}
    return found


def _resolve(module, name):
    while (module, name) not in definitions() and name in _imports(module):
        source, original = _imports(module)[name]
        if (source, original) == (module, name):
            break
        module, name = source, original
    return module, name


@cache
def _uses(module, tree):
    keys = set()
    for node in _walk(tree):
        if isinstance(node, ast.Name):
            keys.add(_resolve(module, node.id))
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            keys.add((".".join(_resolve(module, node.value.id)), node.attr))
    return keys & definitions().keys()


def _guards(node):
    calls = [
        inner for inner in _walk(node) if isinstance(inner, ast.Call) and getattr(inner.func, "id", "") == "accepts"
    ]
    return {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}


@cache
def _messages(module, node, guards=frozenset()):
    if isinstance(node, ast.Constant):
        is_prose = isinstance(node.value, str) and " " in node.value.strip()
        return [Message(f"{module}:{node.lineno}", node.value, guards)] if is_prose else []
    found = []
    if isinstance(node, ast.JoinedStr):
        text = "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        found.append(Message(f"{module}:{node.lineno}", text, guards))
    for child in _children(node):
        own = set()
        if isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant):
            continue
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "offer" and child is node.args[1]:
            own = {node.args[0].value}
        elif isinstance(node, ast.If | ast.IfExp) and child not in _as_list(node.orelse):
            own = _guards(node.test)
        found += _messages(module, child, guards | own)
    return found


def _as_list(value):
    return value if isinstance(value, list) else [value]


def messages_of(function):
    """Every message in the code that the function can reach. A result that it returns speaks for itself."""
    function = inspect.unwrap(function)
    module, (name, *method) = function.__module__, function.__qualname__.split(".")
    tree = definitions()[module, name]
    if method:
        tree = next(node for node in tree.body if getattr(node, "name", "") == method[0])
    waiting, seen, found = [(module, tree)], set(), []
    while waiting:
        module, tree = waiting.pop()
        found += _messages(module, tree)
        for key in _uses(module, tree) - seen:
            seen.add(key)
            if not (key[0].startswith("pytfb.results.") and isinstance(definitions()[key], ast.ClassDef)):
                waiting.append((key[0], definitions()[key]))
    return found


def public_functions():
    """By name: the package's functions, the baselines, and the methods of every result."""
    found = {}
    for module in (pytfb, pytfb.baselines):
        for name in module.__all__:
            if inspect.isfunction(value := getattr(module, name)):
                found[name] = value
            elif inspect.isclass(value) and value.__module__.startswith("pytfb.results"):
                methods = {key: own for key, own in vars(value).items() if inspect.isfunction(own) and key[0] != "_"}
                found |= {f"{name}.{key}": own for key, own in methods.items()}
    return found


def named_options(sentence, known):
    """Any word before a single =, and any known option that is no English word."""
    written = set(re.findall(r"(?<![\w.$-])([A-Za-z]\w+)=(?!=)", sentence))
    return written | {word for word in re.findall(r"(?<![\w.])\w+_\w+|stratify", sentence) if word in known}
