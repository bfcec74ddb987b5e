"""Wrote the folder `release`. Run it with the Python of the release to be recorded; see README.md."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
from gnuradio import dopplerbeam

sys.path.insert(0, str(Path(__file__).parents[1]))
import helpers_promises as surface
from helpers_promises import EXAMPLES, PROGRAM, RELEASE, add_block, companion

LINK = """[array]
antennas = 4
spacing = 0.4
subarrays = 4

[frame]
grid = "grid.npy"
cyclic_prefix = 12
taps = 6
modulation = "qpsk"
code = "conv-2/3"

[radio]
sample_rate = 1e6
carrier = 2.45e9
"""
CHANNEL = "--link link.toml --doppler 0.2 --offset 0.05 --snr-db 25 --seed 7 --lead-in 100"
SWEEPS = {
    "sweep": "--receivers all --antennas 8 --snr-db 0,6 --trial-frames 2 --settle-frames 4 --max-frames 4",
    "sweep-of-link": "--receivers tracking --link link.toml --scenario railway --snr-db 6 --front-end full "
    "--trial-frames 4 --settle-frames 8 --max-frames 12",
}


def run(line):
    subprocess.run([PROGRAM, *line.split()], check=True, stdout=subprocess.DEVNULL)


def stored_files():
    (RELEASE / "link.toml").write_text(LINK)
    np.save(RELEASE / "grid.npy", np.load(EXAMPLES / "hardware_grid.npy")[:4])
    (RELEASE / "payload.bin").write_bytes(bytes(range(200)))
    run(f"simulate long {CHANNEL} --frames 1000")
    run("calibrate long.sigmf-meta --link link.toml --out calibration.json")
    run(f"simulate capture {CHANNEL} --payload payload.bin")
    run("receive capture.sigmf-meta --link link.toml --calibration calibration.json --out results")
    run("transmit waveform --payload payload.bin --code conv-3/4")
    for name, options in SWEEPS.items():
        run(f"sweep {options} --workers 1 --out {name}")
        (RELEASE / name / "options.txt").write_text(options + "\n")
    for pattern in ("long.*", "*/sweep.png", "*/report.html"):  # Large, and nothing reads them.
        for path in RELEASE.glob(pattern):
            path.unlink()


def every_block():
    """A flowgraph as Companion saves it, with every parameter written out."""
    graph = companion().make_flow_graph()
    for key, value in {"id": "every_block", "generate_options": "no_gui", "run_options": "run"}.items():
        graph.options_block.params[key].set_value(value)
    ours = {
        "link": {"source": "file", "path": "link.toml"},
        "calibration_loader": {"path": "calibration.json"},
        "capture_source": {"path": "capture.sigmf-meta"},
        "capture_sink": {"path": "copy"},
        "conditioner": {},
        "frame_sync": {},
        "cp_removal": {},
        "cfo_cobp_estimator": {"calibration": "calibration_loader_0"},
        "beamformer_bank": {},
        "branch_compensation": {},
        "mrc_detector": {},
        "tracking_detector": {"calibration": "calibration_loader_0", "outputs": 4},
        "packet_decoder": {},
        "channel_emulator": {"frames": 30, "doppler": 0.1},
        "ports_to_array": {},
        "receiver": {},
        "error_rate_probe": {},
        "transmitter": {"source": "bytes"},
        "array_channel": {"doppler": 0.1},
    }
    blocks = {
        key: add_block(graph, f"dopplerbeam_{key}", key if key == "link" else f"{key}_0", **values)
        for key, values in ours.items()
    }
    report = (
        "import json\ndopplerbeam.raise_errors()\n"
        "print(json.dumps([self.packet_decoder_0.summary(), self.error_rate_probe_0.summary()]))"
    )
    others = {
        "link_0": ("dopplerbeam_link", {"antennas": 2, "unused": "[0]", "modulation": "64qam"}),
        "split": ("blocks_vector_to_streams", {"num_streams": 4}),
        "payload": ("blocks_file_source", {"file": "payload.bin", "type": "byte", "repeat": False}),
        "cells": ("blocks_file_sink", {"file": "cells.cf32", "vlen": "link.data_cells"}),
        "report": ("snippet", {"section": "main_after_stop", "code": report}),
    }
    blocks |= {name: add_block(graph, key, name, **values) for name, (key, values) in others.items()}
    graph.rewrite()
    chains = (
        "capture_source conditioner frame_sync cp_removal",
        "cp_removal beamformer_bank branch_compensation mrc_detector cells",
        "cp_removal tracking_detector packet_decoder",
        "cp_removal cfo_cobp_estimator",
        "channel_emulator split",
        "ports_to_array receiver error_rate_probe",
        "payload transmitter array_channel capture_sink",
    )
    wires = [(a, 0, b, 0) for chain in chains for a, b in pairwise(chain.split())]
    wires += [("cfo_cobp_estimator", 0, stage, 1) for stage in ("beamformer_bank", "branch_compensation")]
    wires += [("tracking_detector", 1, "packet_decoder", 1), ("channel_emulator", 1, "error_rate_probe", 1)]
    wires += [("split", port, "ports_to_array", port) for port in range(4)]
    for source, output, sink, port in wires:
        graph.connect(blocks[source].sources[output], blocks[sink].sinks[port])
    companion().save_flow_graph(str(RELEASE / "flowgraphs" / "every_block.grc"), graph)


def public_surface():
    things = {name: getattr(dopplerbeam, name) for name in dopplerbeam.__all__ if name != "InputError"}
    classes = [name for name, thing in things.items() if inspect.isclass(thing)]
    with tempfile.TemporaryDirectory() as folder:
        objects = surface.specimens([*classes, "open_capture", "Link.constellation"], Path(folder))
        members = {name: surface.members(thing) for name, thing in objects.items()}
    del things["Emulation"]  # Only `emulate` makes one.
    commands = re.findall(r"^    (\w+)", surface.usage(), re.MULTILINE)
    return {
        "names": dopplerbeam.__all__,
        "signatures": {name: surface.parameters(thing) for name, thing in things.items()},
        "members": members,
        "link": dopplerbeam.Link().to_dict(),
        "examples": sorted(path.name for path in EXAMPLES.iterdir()),
        "commands": {command: surface.flags(command) for command in commands},
        "blocks": {
            key: surface.definition(key) for key in sorted(companion().blocks) if "dopplerbeam" in key
        },
    }


def one_line_each(sections):
    def section(entries):
        if not isinstance(entries, dict):
            return json.dumps(entries)
        return "{\n" + ",\n".join(f'  "{key}": {json.dumps(each)}' for key, each in entries.items()) + "\n}"

    return "{\n" + ",\n".join(f'"{name}": {section(entries)}' for name, entries in sections.items()) + "\n}\n"


if __name__ == "__main__":
    (RELEASE / "flowgraphs").mkdir(parents=True)
    os.chdir(RELEASE)
    stored_files()
    for example in EXAMPLES.glob("*.grc"):
        shutil.copy(example, RELEASE / "flowgraphs")
    every_block()
    (RELEASE / "surface.json").write_text(one_line_each(public_surface()))
