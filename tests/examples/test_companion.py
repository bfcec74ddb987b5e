"""The block definitions, in Companion's own model."""

import itertools
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam.support.installation import examples_folder
from helpers_companion import EXAMPLES, RADIOS, environment, errors_of, platform

BLOCKS = [name for name in dopplerbeam.__all__ if dopplerbeam._HOMES[name] == f"blocks.{name}"]
# Making one opens a device, so they are made only in tests/radios.
RADIO_BLOCKS = [name for name in BLOCKS if name.startswith(RADIOS)]
# The examples make these, beside a window.
DISPLAYS = [name for name in BLOCKS if name.startswith("qt_")]


def place(name, link=(), **parameters):
    """A flowgraph with a Link and one block, and what is wrong with it apart from loose ports."""
    flowgraph = platform().make_flow_graph()
    flowgraph.options_block.params["id"].set_value("trial")
    flowgraph.options_block.params["generate_options"].set_value("no_gui")
    for key, values in (("link", dict(link) | {"id": "link"}), (name, parameters | {"id": "block"})):
        block = flowgraph.new_block(f"dopplerbeam_{key}")
        for parameter, value in values.items():
            block.params[parameter].set_value(str(value))
    return block, [error for error in errors_of(flowgraph) if "not connected" not in error]


@pytest.mark.parametrize("name", ["link", *BLOCKS])
def test_every_block_is_defined_with_help(name):
    definition = platform().blocks[f"dopplerbeam_{name}"]
    assert definition.category == ["Doppler Beam"]
    assert len(definition.documentation[""]) > 80
    for port in (*definition.inputs_data, *definition.outputs_data):
        assert port.get("label") or port["domain"] == "message"


@pytest.mark.parametrize(
    "name", sorted(set(BLOCKS) - {"calibration_loader", "capture_source", *RADIO_BLOCKS, *DISPLAYS})
)
def test_every_choice_makes_a_block_with_the_ports_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link = {"antennas": 4, "code": "conv-1/2"}
    choices = [
        {entry["id"]: option}
        for entry in platform().blocks[f"dopplerbeam_{name}"].parameters_data
        if entry.get("dtype") in ("enum", "string")
        for option in entry.get("options", ())
        if option not in ("conventional", "preamble")  # They need a standard.
    ]
    for number, choice in enumerate([{}, *choices]):
        block, errors = place(name, link, **choice, **({"path": number} if name == "capture_sink" else {}))
        assert not errors
        made = eval(
            block.templates.render("make"), {"dopplerbeam": dopplerbeam, "link": dopplerbeam.Link(**link)}
        )
        for ports, signature in (
            (block.sinks, made.input_signature()),
            (block.sources, made.output_signature()),
        ):
            for port in (port for port in ports if port.domain == "stream" and not port.hidden):
                size = {"complex": 8, "float": 4, "byte": 1}[port.dtype] * port.vlen
                assert signature.sizeof_stream_item(int(port.key)) == size, (choice, port.name)


@pytest.mark.parametrize(
    "name, link, parameters",
    [
        ("receiver", {"antennas": 6, "subarrays": 4}, {}),
        ("receiver", {"source": "file", "path": "missing.toml"}, {}),
        ("receiver", {}, {"timing": "fixed", "start": -1}),
        ("receiver", {}, {"threads": 0}),
        ("receiver", {}, {"method": "traking"}),
        ("transmitter", {"code": "none"}, {}),
        ("ports_to_array", {"antennas": 8}, {"ports": 4}),
        ("usrp_source", {"antennas": 4}, {"channels": "[0, 1]"}),
        ("soapy_source", {"antennas": 2}, {"channels": "[0]"}),
        ("channel_emulator", {}, {"more": "dict(dopler=1)"}),
        ("calibration_loader", {}, {"path": "missing.json"}),
    ],
)
def test_a_bad_value_shows_before_the_flowgraph_runs(name, link, parameters):
    assert place(name, link, **parameters)[1]


@pytest.mark.parametrize("rate, stated", [(640e3, True), (0, False)])
def test_a_links_sample_rate_of_zero_is_left_to_the_tags(rate, stated):
    block, errors = place("receiver", {"sample_rate": rate})
    link = block.parent_flowgraph.get_block("link")
    made = {"dopplerbeam": dopplerbeam}
    exec(link.templates.render("var_make").replace("self.link = ", ""), made)
    assert not errors and made["link"].states("sample_rate") == stated


@pytest.mark.parametrize("link", [{}, {"antennas": 4}])
def test_only_the_right_wires_between_the_stages_are_accepted(link):
    names = ["cp_removal", "cfo_cobp_estimator", "beamformer_bank", "branch_compensation", "mrc_detector"]
    first, _ = place("frame_sync", link)
    flowgraph = first.parent_flowgraph
    stages = [first, *(flowgraph.new_block(f"dopplerbeam_{name}") for name in names)]
    flowgraph.rewrite()
    for source, sink in itertools.product(stages, stages):
        for port in sink.sinks:
            wire = flowgraph.connect(source.sources[0], port)
            wire.validate()
            assert wire.is_valid() == (source.sources[0].name == port.name), (source.key, sink.key)


@pytest.mark.parametrize("name", ["link", *BLOCKS])
def test_every_field_that_takes_a_variable_has_a_callback(name):
    definition = platform().blocks[f"dopplerbeam_{name}"]
    callbacks = " ".join(definition.templates["callbacks"])
    for entry in definition.parameters_data:
        if entry["dtype"] not in ("enum", "gui_hint") and entry.get("category") != "Advanced":
            assert entry["id"] in ("id", *re.findall(r"\w+", callbacks)), entry["id"]


def test_a_variable_reaches_a_setter_or_else_brings_a_warning(tmp_path, caplog):
    receiver, _ = place("receiver", {"antennas": 4, "spacing": "spacing"}, method="method", threads="threads")
    flowgraph = receiver.parent_flowgraph
    for name, value in {"method": "'tracking'", "threads": "1", "spacing": "0.4"}.items():
        variable = flowgraph.new_block("variable")
        variable.params["id"].set_value(name), variable.params["value"].set_value(value)
    source = flowgraph.new_block("dopplerbeam_channel_emulator")
    source.params["id"].set_value("source")
    flowgraph.connect(source.sources[0], receiver.sinks[0])
    assert not errors_of(flowgraph)
    platform().Generator(flowgraph, str(tmp_path)).write()
    top = runpy.run_path(str(tmp_path / "trial.py"))["trial"]()
    top.set_method("no-cobp")
    assert top.block.summary()["receiver"] == "no-cobp" and not caplog.text
    top.set_threads(2), top.set_spacing(0.3)
    assert "block: 'Threads' cannot change" in caplog.text and "link: 'Spacing" in caplog.text


def test_the_receiver_takes_the_name_of_a_users_own(monkeypatch):
    monkeypatch.syspath_prepend(examples_folder())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    block, errors = place("receiver", method="own_receiver:Mine")
    made = eval(block.templates.render("make"), {"dopplerbeam": dopplerbeam, "link": dopplerbeam.Link()})
    assert not errors and made.summary()["receiver"] == "own_receiver:Mine"


def test_irrelevant_parameters_hide():
    for method, bank in itertools.product(["tracking", "no-cobp"], ["bank", "search"]):
        assert (place("receiver", method=method)[0].params[bank].hide == "all") == (method == "tracking")


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="Xvfb is not installed")
def test_the_real_companion_opens_the_examples(tmp_path):
    """Opening runs nothing, so no radio is searched for."""
    launcher = Path(sys.executable).with_name("dopplerbeam")
    command = [
        "xvfb-run",
        "-a",
        launcher,
        "companion",
        *(examples_folder() / f"{name}.grc" for name in EXAMPLES),
    ]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "start_new_session": True}
    with subprocess.Popen(command, env=environment(tmp_path), text=True, **options) as companion:
        seen = ""
        try:
            for line in companion.stdout:
                seen += line
                if seen.count(">>> Done") == len(EXAMPLES):
                    break
        finally:
            os.killpg(companion.pid, 15)
    assert seen.count(">>> Done") == len(EXAMPLES) and "Error" not in seen, seen
