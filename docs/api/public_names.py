# SPDX-License-Identifier: GPL-3.0-or-later
"""The directive `public-names`: a package's `__all__`, with a warning for each name without text.

A class counts with its methods, properties and fields. A field may be described in the docstring of
its class. A constant is described by a `#:` comment above it.
"""

from __future__ import annotations

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

_ROOT = "gnuradio.otfsftn"
# What pybind11, dataclasses and NamedTuple write where the author has not.
_GENERATED = re.compile(r"(\d+\. )?\w+\(.*|Overloaded function\.|Alias for field number \d+")


def _text(thing: Any) -> str:
    lines = (line.strip() for line in (thing.__doc__ or "").splitlines())
    return " ".join(line for line in lines if not _GENERATED.fullmatch(line)).strip()


def _commented(module: str, owner: str, name: str) -> bool:
    in_python = (sys.modules[module].__file__ or "").endswith(".py")
    return in_python and (owner, name) in ModuleAnalyzer.for_module(module).find_attr_docs()


def _members(cls: type) -> dict[str, bool]:
    """Each public member that is this project's own, and whether it is described."""
    own = [base for base in cls.__mro__ if base.__module__.startswith(_ROOT)]
    about = " ".join(map(_text, own))
    described: dict[str, bool] = {}
    for base in own:
        for name in (*inspect.get_annotations(base), *vars(base)):
            member = vars(base).get(name)
            is_field = name in inspect.get_annotations(base) or not hasattr(member, "__get__")
            if is_field and not inspect.isclass(member):
                found = bool(re.search(rf"\b{name}\b", about))
                found |= _commented(base.__module__, base.__qualname__, name)
            else:
                found = bool(_text(getattr(base, name)))
            described[name] = described.get(name, False) or found
    return {name: found for name, found in described.items() if not name.startswith("_")}


def _home(package: ModuleType, name: str) -> str | None:
    """The module whose comment describes a constant."""
    value = getattr(package, name)
    for module in [module for module in sys.modules if module.startswith(_ROOT)]:
        if vars(sys.modules[module]).get(name) is value and _commented(module, "", name):
            return module
    return None


class PublicNames(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        package = importlib.import_module(self.arguments[0])
        lines = [f".. automodule:: {package.__name__}", ""]
        for name in sorted(package.__all__, key=str.lower):
            lines += [*self._entry(package, name), ""]
        section = nodes.container()
        self.state.nested_parse(StringList(lines, package.__name__), 0, section)
        return [section]

    def _entry(self, package: ModuleType, name: str) -> Iterator[str]:
        thing, path = getattr(package, name), f"{package.__name__}.{name}"
        if inspect.isclass(thing):
            members = _members(thing)
            self._require(path, bool(_text(thing)))
            for member, described in members.items():
                self._require(f"{path}.{member}", described)
            yield f".. autoclass:: {path}"
            fields = getattr(thing, "_fields", ())
            if listed := [member for member in members if member not in fields]:
                yield f"   :members: {', '.join(listed)}"
        elif inspect.isroutine(thing):
            self._require(path, bool(_text(thing)))
            yield f".. autofunction:: {path}"
        else:
            home = _home(package, name)
            self._require(path, home is not None)
            yield f".. py:data:: {name}"
            if isinstance(thing, dict | tuple | str | int):
                yield f"   :value: {tuple(thing) if isinstance(thing, dict) else thing!r}"
            if home:
                yield ""
                comment = ModuleAnalyzer.for_module(home).find_attr_docs()["", name]
                yield from (f"   {line}" for line in comment)

    @staticmethod
    def _require(path: str, described: bool) -> None:
        if not described:
            logging.getLogger(__name__).warning("%s is not documented", path)


def setup(app: Sphinx) -> None:
    app.add_directive("public-names", PublicNames)
