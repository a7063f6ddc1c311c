import ast
import graphlib
import re
import subprocess
import sys

import sephil
from tests.helpers import ROOT

LAYERS = [
    "__main__",
    "measures",
    "ui",
    "runner",
    "simulation",
    "pipeline",
    "monitoring",
    "extraction",
    "sync",
    "drivers",
    "formats",
    "storage",
    "intake",
    "results",
    "core",
]
PURE = {"pipeline", "monitoring", "extraction", "sync", "results", "core"}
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


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def all_imports(path):
    return imports(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def test_imports_point_one_way():
    wrong = []
    for path in SOURCES:
        own = module_name(path).split(".")[1]
        for name in all_imports(path):
            package, part, *_ = *name.split("."), ""
            upward = part in LAYERS[: LAYERS.index(own)]
            impure = own in PURE and package in ("threading", "time", "os")
            if (package == "sephil" and upward) or impure:
                wrong.append((path.name, name))
    assert len(SOURCES) > 50 and wrong == []


def imported_by(folder):
    return {name for path in SOURCES if path.parent.name == folder for name in all_imports(path)}


def test_monitoring_knows_no_method_of_extraction():
    # It shares only the records and the matched filters, with which `estimate` sizes sweeps too.
    used = {name.split(".")[2] for name in imported_by("monitoring") if "extraction" in name}
    assert "handover" in used and not used & {"auto", "published", "estimate", "output"}


def test_core_is_vocabulary_alone():
    packages = {name.split(".")[0] for name in imported_by("core")}
    assert "numpy" in packages and not packages & {"matplotlib", "mne", "json", "numba", "scipy"}


def test_no_modules_import_each_other_in_a_circle():
    modules = {module_name(path): path for path in SOURCES}
    needs = {
        module: {name if name in modules else name.rpartition(".")[0] for name in all_imports(path)}
        for module, path in modules.items()
    }
    assert set(modules) <= set(graphlib.TopologicalSorter(needs).static_order())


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


def test_reading_a_file_loads_nothing_of_the_analysis():
    code = "import sys, sephil.ui.planning, sephil.ui.commands.files; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "scipy"} & set(loaded)


def test_every_name_in_the_manual_is_public():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    table = page[page.index("| Name |") :].split("\n\n")[0]
    first_cells = " ".join(row.split("|")[1] for row in table.splitlines())
    names = set(re.findall(r"`(\w+)[`(]", first_cells))
    assert {"analyse", "connect", "Pipeline", "open"} <= names <= set(sephil.__all__)
    for name in sephil.__all__:
        assert getattr(sephil, name).__name__.endswith(name)
