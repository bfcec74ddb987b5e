"""Imports go one way, as docs/architecture.md draws them."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "python/dopplerbeam"
# Lowest first. Rooms on one floor know nothing of each other.
FLOORS = [
    {"_native"},
    {"support"},
    {"model"},
    {"fec"},
    {"dsp", "captures", "radios"},
    {"waveforms"},
    {"channel", "reception"},
    {"blocks", "study"},
    {"apps"},
]
FLOOR = {room: height for height, rooms in enumerate(FLOORS) for room in rooms}


def imported_rooms(path):
    """The rooms that a module names in any import statement, also inside functions."""
    package = ("gnuradio", "dopplerbeam", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if getattr(node, "level", 0) else ()
            module = getattr(node, "module", None)
            for alias in node.names:
                name = (*base, *(module.split(".") if module else ()), *alias.name.split("."))
                if name[:2] == package[:2] and name[2:3] and name[2] in FLOOR:
                    yield name[2]


def test_every_room_has_a_floor():
    rooms = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.glob("*/**/*.py")}
    assert rooms <= FLOOR.keys()


def test_imports_go_one_way():
    edges = {
        (path.relative_to(PACKAGE), room)
        for path in PACKAGE.glob("*/**/*.py")
        for room in imported_rooms(path)
    }
    assert (Path("reception/receiver.py"), "waveforms") in edges
    wrong = [
        f"{path} imports {room}"
        for path, room in sorted(edges)
        if room != path.parts[0] and FLOOR[room] >= FLOOR[path.parts[0]]
    ]
    assert not wrong
