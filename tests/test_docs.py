"""The manual's code and the gallery run, and the manual names what the package exports."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gendicke as gd

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = sorted(ROOT.glob("examples/**/*.py"))

# No example may lean on a cutoff that is too low, or on an inaccurate result.
pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        exec(compile(block, str(page), "exec"), namespace)
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", text, flags=re.S | re.M)
    for target in re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", prose):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_gallery_script(script, tmp_path):
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").exists()
    assert f"figures/{script.stem}.png" in (ROOT / "docs/gallery.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("module", [gd, gd.plot, gd.su4], ids=lambda module: module.__name__)
def test_the_reference_names_every_public_call(module):
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert [name for name in module.__all__ if not re.search(rf"`[\w.]*\b{name}\b", reference)] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text(encoding="utf-8"), re.M)
    assert command in (ROOT / ".ci/run").read_text()


def test_importing_loads_no_heavy_package():
    script = "import sys, gendicke.plot, gendicke.su4; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "matplotlib", "sympy", "qutip", "xarray", "tqdm"} & set(loaded.split())
