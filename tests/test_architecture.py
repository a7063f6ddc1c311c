import ast
import subprocess
import sys

import pytest

import sephil
from tests.helpers import ROOT

LAYERS = [
    {"__main__"},
    {"ui"},
    {"runner", "arrays"},
    {"simulation"},
    {"drivers", "storage", "pipeline"},
    {"monitoring"},
    {"extraction"},
    {"sync"},
]
POSIX_ONLY = {"fcntl", "termios", "tty", "pty", "resource", "pwd", "grp"}
SOURCES = [
    path for path in (ROOT / "sephil").rglob("*.py") if path != ROOT / "sephil" / "__init__.py"
]


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def depth(part):
    return next((at for at, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def test_imports_point_one_way():
    wrong = []
    for path in SOURCES:
        own = path.relative_to(ROOT / "sephil").parts[0].removesuffix(".py")
        for name in imports(ast.walk(ast.parse(path.read_text(encoding="utf-8")))):
            package, part, *_ = *name.split("."), ""
            shared = depth(part) == len(LAYERS)
            if package == "sephil" and part != own and not shared and depth(part) <= depth(own):
                wrong.append((path.name, name))
            if depth(own) >= depth("monitoring") or own == "pipeline":
                wrong += [(path.name, name)] if package in ("threading", "time", "os") else []
    assert len(SOURCES) > 50 and wrong == []


def test_nothing_posix_only_is_imported_with_a_module():
    found = {
        name
        for path in SOURCES
        for name in imports(ast.parse(path.read_text(encoding="utf-8")).body)
    }
    assert not {name.split(".")[0] for name in found} & POSIX_ONLY


def test_help_loads_nothing_heavy():
    code = "import sys, sephil.ui.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "scipy", "h5py", "pylsl", "mne", "matplotlib"} & set(loaded)


@pytest.mark.parametrize("name", sephil.__all__)
def test_every_public_name_is_there(name):
    assert getattr(sephil, name).__name__.endswith(name)
