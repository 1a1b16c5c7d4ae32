"""Every Python block of the manual, and every example, runs as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.slow


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run(command, folder, encoding="utf-8"):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONIOENCODING": encoding}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding=encoding, timeout=900
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:python|bash)")], ids=lambda page: page.name
)
def test_page(page, tmp_path):
    """The Python blocks share one namespace; ``bash`` blocks then run in the folder that they leave."""
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run([sys.executable, "page.py"], tmp_path)
    run(["bash", "-euo", "pipefail", "-c", "\n".join(blocks(page, "bash"))], tmp_path)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_example(script, tmp_path):
    printed = run([sys.executable, script], tmp_path, "cp1252")  # that of redirected output on Windows
    assert printed or any(tmp_path.iterdir())
