"""`dopplerbeam doctor`: checks the installation, and says the cure for each fault."""

import argparse

from ..checkup import FAULT, examine


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if there is a fault. A note only limits some use of the module."


def run(args: argparse.Namespace) -> int:
    status = 0
    for finding in examine():
        print(f"{finding.level:7}{finding.topic:12}{finding.text}", flush=True)
        if finding.cure:
            print(f"{'':19}{finding.cure}")
        if finding.level == FAULT:
            status = 1
    return status
