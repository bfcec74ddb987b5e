"""The commands and programs of the README and the manual run as printed, and their links lead somewhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", ["README.md", "docs/emulator.md", "docs/studies.md"])
def test_the_commands_run(name, tmp_path, monkeypatch):
    folder = Path(sys.executable).parent
    monkeypatch.setenv("PATH", str(folder), prepend=":")
    (tmp_path / "run").symlink_to(folder / "dopplerbeam")
    shutil.copy(ROOT / "LICENSE", tmp_path)
    script = "".join(code_blocks(ROOT / name, "sh")).replace("./run test\n", "")  # This is that command.
    assert script
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_blocks(page, "python")], ids=lambda p: p.name
)
def test_the_programs_run(page, tmp_path):
    for program in code_blocks(page, "python"):
        done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, timeout=100)
        assert done.returncode == 0 and done.stdout, done.stderr.decode()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            assert not anchor or anchor in anchors(path), f"{page.name}: {target}#{anchor}"
