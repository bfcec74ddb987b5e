"""Every name, parameter, flag and port of the release is still there. More may have come."""

import json

import helpers_promises as surface
import pytest
from gnuradio import dopplerbeam

RELEASED = json.loads((surface.RELEASE / "surface.json").read_text())


def broken_calls(old, new):
    """The parameters for which a call that fitted `old` would fail, or mean something else, with `new`."""
    kinds = {kind for _, kind, _ in new}
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            fits = kind in kinds
        elif name not in by_name:
            fits = False
        else:
            placed = kind == "KEYWORD_ONLY" or by_name[name][:2] == (place, kind)
            fits = placed and default in (None, by_name[name][2])
        broken += [] if fits else [name]
    known = {name for name, _, _ in old}
    return broken + [n for n, kind, default in new if n not in known and not (default or "VAR_" in kind)]


def test_the_comparison_sees_each_way_to_break_a_call():
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert not broken_calls(old, surface.parameters(lambda a=0, b=1, c=2, d=3, **more: None))
    for changed in (
        lambda a, b=1: None,
        lambda a, b=0, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert broken_calls(old, surface.parameters(changed))


def test_names_and_example_files():
    assert set(RELEASED["names"]) <= set(dopplerbeam.__all__)
    for name in RELEASED["examples"]:
        dopplerbeam.example_file(name)


def test_the_links_defaults():
    assert dopplerbeam.Link().to_dict().items() >= RELEASED["link"].items()


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_signature(name):
    assert not broken_calls(RELEASED["signatures"][name], surface.parameters(getattr(dopplerbeam, name)))


def test_attributes_and_methods(tmp_path):
    for name, thing in surface.specimens(RELEASED["members"], tmp_path).items():
        for member, parameters in RELEASED["members"][name].items():
            assert hasattr(thing, member), f"{name}.{member}"
            if parameters is not None:
                now = surface.parameters(getattr(thing, member))
                assert not broken_calls(parameters, now), f"{name}.{member}"


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_commands_flags(command):
    now = surface.flags(command)
    assert {flag: now.get(flag) for flag in RELEASED["commands"][command]} == RELEASED["commands"][command]


@pytest.mark.parametrize("key", RELEASED["blocks"])
def test_a_companion_block(key):
    old, new = RELEASED["blocks"][key], surface.definition(key)
    for name, parameter in old["parameters"].items():
        now = new["parameters"][name]
        assert now["default"] == parameter["default"], name  # A flowgraph need not state it.
        assert not now["options"] or set(parameter["options"]) <= set(now["options"]), name
    for side in ("inputs", "outputs"):
        for number, port in new[side].items():
            assert port["optional"] or not old[side].get(number, {"optional": True})["optional"], number
        for number, port in old[side].items():
            if port["type"] is not None:
                assert new[side][number] | {"optional": port["optional"]} == port, number
            assert number in new[side]
