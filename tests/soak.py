"""The live link under faults: one process sends over ZeroMQ, and `dopplerbeam receive` listens.

    .venv/bin/python tests/soak.py [SECONDS]

Every packet proves itself: its bytes follow from the number in its first four. The sender is killed and
restarted along the way. The exit status is 1 after a wrong packet, heavy loss or growing memory.
"""

import hashlib
import json
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gnuradio import blocks, dopplerbeam, gr, zeromq
from gnuradio.dopplerbeam.waveforms.native import PacketEncoder

LINK_FILE = dopplerbeam.example_file("hardware.toml")
LINK = dopplerbeam.Link.load(LINK_FILE, sample_rate=500e3)
SIZE = PacketEncoder(LINK).room
LIVES = 3
FAULTS = {
    "doppler": 0.2,
    "snr_db": 18,
    "offset": -2.3,
    "clock_ppm": 20,
    "dc_db": -15,
    "iq_phase": 3,
    "gain_spread_db": 6,
    "skew": 1.2,
    "phase_noise_hz": 1,
    "mismatch_drift": 5,
    "burst_every": 300_001,
    "overflow_every": 400_003,
    "time_tags": True,
}


def packet(number):
    head = number.to_bytes(4, "big")
    return head + hashlib.shake_128(head).digest(SIZE - 4)


def send(address, life):
    transmitter = dopplerbeam.transmitter(LINK, idle="frames")
    channel = dopplerbeam.array_channel(LINK, **FAULTS)
    sink = zeromq.push_sink(gr.sizeof_gr_complex, LINK.antennas, address, 100, True, 16)
    top, pace = gr.top_block(), blocks.throttle(gr.sizeof_gr_complex, LINK.sample_rate)
    top.connect(transmitter, pace, channel, sink)
    queued = 0

    def top_up():
        nonlocal queued
        while queued < pace.nitems_written(0) // LINK.frame_samples + 200:
            transmitter.send(packet((life << 24) + queued))
            queued += 1

    dopplerbeam.run(top, on_tick=top_up)


def resident_mb(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1000


def latest_number(payload):
    """That of the last whole packet in the file; -1 before the first."""
    count = payload.stat().st_size // SIZE if payload.exists() else 0
    if not count:
        return -1
    with payload.open("rb") as file:
        file.seek((count - 1) * SIZE)
        return int.from_bytes(file.read(4), "big")


def soak(folder, seconds):
    """Runs until the receiver has had about `seconds` of signal. Returns what it saw."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    options = ["--link", LINK_FILE, "--sample-rate", str(LINK.sample_rate), "--threads", "1", "--out", folder]
    command = [sys.executable, "-m", "gnuradio.dopplerbeam", "receive", address, *options]
    payload, memory = folder / "payload.bin", []
    receiver = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        for life in range(LIVES):
            wanted = (life << 24) + seconds / LIVES * LINK.sample_rate / LINK.frame_samples
            deadline = time.monotonic() + seconds + 60
            with subprocess.Popen([sys.executable, __file__, "send", address, str(life)]) as sender:
                try:
                    while latest_number(payload) < wanted:
                        assert time.monotonic() < deadline and receiver.poll() is sender.poll() is None
                        time.sleep(0.2)
                        memory.append(resident_mb(receiver))
                finally:
                    sender.kill()
        receiver.send_signal(signal.SIGINT)
        assert receiver.wait(60) == 130
    finally:
        receiver.kill()
    data, summary = payload.read_bytes(), json.loads((folder / "summary.json").read_text())
    numbers = [int.from_bytes(data[at : at + 4], "big") for at in range(0, len(data), SIZE)]
    fifth = len(memory) // 5
    return {
        "wrong": sum(data[i * SIZE : (i + 1) * SIZE] != packet(number) for i, number in enumerate(numbers)),
        "in_order": numbers == sorted(set(numbers)),
        "lives": len({number >> 24 for number in numbers}),
        "peak_mb_by_fifth": [max(memory[part * fifth : (part + 1) * fifth]) for part in range(5)],
        "time_steps": summary["sync"]["time_steps_forward"],
        **{key: summary[key] for key in ("signal_seconds", "run_seconds", "lost_frames", "dropped_frames")},
        **summary["packets"],
    }


def main(seconds):
    with tempfile.TemporaryDirectory() as folder:
        seen = soak(Path(folder), seconds)
    print(json.dumps(seen, indent=2))
    peaks = seen["peak_mb_by_fifth"]
    sound = not seen["wrong"] and seen["in_order"] and seen["lost_packets"] < 0.02 * seen["packets"]
    return 0 if sound and peaks[-1] < 1.1 * max(peaks[:2]) else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["send"]:
        send(sys.argv[2], int(sys.argv[3]))
    else:
        sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 600))
