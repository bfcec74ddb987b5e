"""The public surface as plain data, read through that surface alone so that any release can be described."""

import inspect
import re
import subprocess
import sys
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

from gnuradio import dopplerbeam, gr

RELEASE = Path(__file__).parent / "promises" / "release"
PROGRAM = Path(sys.executable).with_name("dopplerbeam")
EXAMPLES = Path(dopplerbeam.example_file("paper.toml")).parent
# What GNU Radio and Companion give every block, and so is not ours to keep.
GNU_RADIOS = {"forecast", "general_work", "start", "stop", "gateway", "msg_handlers", "to_basic_block"}
COMPANIONS = {"id", "alias", "affinity", "minoutbuf", "maxoutbuf", "comment"}
# The manual calls the items of these ports private, so their size may change.
PRIVATE_ITEMS = {"frames", "symbols", "beams", "estimate"}
SMALL_LINK = {"antennas": 4, "code": "conv-1/2"}


def parameters(function):
    """[name, kind, the default's repr or None] for each."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """The public attributes that the module gives an object, with the parameters of its methods."""
    classes = [each for each in type(thing).__mro__ if "dopplerbeam" in each.__module__]
    names = {name for each in (thing, *classes) for name in getattr(each, "__dict__", ())} - GNU_RADIOS
    found = {name: getattr(thing, name) for name in sorted(names) if not name.startswith("_")}
    return {name: parameters(value) if inspect.ismethod(value) else None for name, value in found.items()}


def specimens(names, folder):
    """An object of each of the public classes `names`, or of what they give. Blocks write into `folder`."""
    link, capture = dopplerbeam.Link(**SMALL_LINK), RELEASE / "capture.sigmf-meta"
    emulation = dopplerbeam.emulate(link, dopplerbeam.Scenario(doppler=0.1), 2)
    special = {
        "Link": lambda: link,
        "Link.constellation": lambda: link.constellation,
        "Scenario": dopplerbeam.Scenario,
        "Emulation": lambda: emulation,
        "Decoded": lambda: dopplerbeam.decode(emulation.samples, link),
        "Calibration": lambda: dopplerbeam.Calibration([1, 1j]),
        "open_capture": lambda: dopplerbeam.open_capture(capture),
        "capture_source": lambda: dopplerbeam.capture_source(capture),
        "capture_sink": lambda: dopplerbeam.capture_sink(link, folder / "sink"),
    }
    return {name: special[name]() if name in special else getattr(dopplerbeam, name)(link) for name in names}


def usage(*command):
    return subprocess.run([PROGRAM, *command, "--help"], capture_output=True, text=True, check=True).stdout


def flags(command):
    """For each flag: whether its value is "needed", "optional" or "none"."""
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)( \[| [^ ])?", usage(command), re.MULTILINE)
    return {flag: {"": "none", " [": "optional"}.get(value, "needed") for flag, value in listed}


@cache
def companion():
    """Companion's own model, with the installed blocks on its path."""
    from gnuradio.grc.core.platform import Platform

    newer = "install_prefix" in inspect.signature(Platform.Config).parameters
    platform = Platform(
        version=gr.version(), prefs=gr.prefs(), **{"install_prefix": gr.prefix()} if newer else {}
    )
    platform.build_library([*platform.config.block_paths, str(EXAMPLES.parents[1] / "grc" / "blocks")])
    return platform


def add_block(flowgraph, key, name, **values):
    block = flowgraph.new_block(key)
    for parameter, value in (values | {"id": name}).items():
        block.params[parameter].set_value(str(value))
    return block


def definition(key):
    """A Companion block's parameters, and its ports beside a small link."""
    flowgraph = companion().make_flow_graph()
    add_block(flowgraph, "dopplerbeam_link", "link", **SMALL_LINK)
    block = add_block(flowgraph, key, "block")
    flowgraph.rewrite()

    def ports(side):
        return {
            str(port.key): {
                "type": port.dtype if port.name not in PRIVATE_ITEMS else None,
                "length": port.vlen if port.name not in PRIVATE_ITEMS else None,
                "optional": bool(port.optional or port.hidden),
            }
            for port in side
        }

    return {
        "parameters": {
            entry["id"]: {
                "default": str(entry.get("default", "")),
                "options": [str(option) for option in entry.get("options", ())],
            }
            for entry in companion().blocks[key].parameters_data
            if entry["id"] not in COMPANIONS
        },
        "inputs": ports(block.sinks),
        "outputs": ports(block.sources),
    }


def compile_flowgraph(path, folder):
    """The program that Companion makes of a flowgraph, as grcc does."""
    with redirect_stdout(sys.stderr):
        flowgraph = companion().make_flow_graph(str(path))
        flowgraph.rewrite()
        flowgraph.validate()
        assert not [f"{element}: {message}" for element, message in flowgraph.iter_error_messages()]
        generator = companion().Generator(flowgraph, str(folder))
        generator.write()
    return Path(generator.file_path)
