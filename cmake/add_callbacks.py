"""add_callbacks.py SOURCE TARGET: copy the Companion definitions, so that no slider is silently ignored.

Companion does nothing when a variable changes a field that no callback mentions. Each such field gets a
callback that warns.
"""

import re
import shutil
import sys
from pathlib import Path

# These take no variables.
_LITERAL_TYPES = ("enum", "gui_hint")


def with_warnings(block: dict) -> dict:
    """The definition, with a callback for every field."""
    callbacks = block["templates"].setdefault("callbacks", [])
    mentioned = set(re.findall(r"\w+", " ".join(callbacks)))
    for field in block.get("parameters", ()):
        if field["id"] not in mentioned and field.get("dtype") not in _LITERAL_TYPES:
            label = re.sub(r"[^\w (),/-]", "", field.get("label", field["id"]))
            # Without a mention of `self.`, Companion would take this for a method of the block.
            callbacks.append(
                f"dopplerbeam.warn_fixed(self.name(), '${{id}}', '{label}', lambda: (${{{field['id']}}}))"
            )
    return block


def main(source: Path, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target)
    try:
        import yaml
    except ImportError:  # Then there is no Companion here either.
        return
    for path in target.glob("*.block.yml"):
        block = with_warnings(yaml.safe_load(path.read_text("utf-8")))
        path.write_text(yaml.safe_dump(block, sort_keys=False, allow_unicode=True, width=200), "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
