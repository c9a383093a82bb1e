import re
import runpy
import shlex
import sys

from cases import ROOT, run

from parhopf.cli.main import main

PAGES = ("tutorial", "branches", "files", "symmetries", "forcing", "curves", "pictures")


def test_code_samples_run(tmp_path):
    """The later pages go on with the tutorial's names."""
    pages = [(ROOT / "docs" / f"{page}.md").read_text() for page in PAGES]
    blocks = [block for page in pages for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL)]
    checks = "assert abs(found[0].period - stored[-1].period) < 1e-3 and abs(carried.period - other.period) < 1e-3"
    (tmp_path / "samples.py").write_text("\n".join([*blocks, checks]))
    run(tmp_path / "samples.py", cwd=tmp_path)
    assert (tmp_path / "output/tutorial/diagram.png").stat().st_size > 10_000


def test_readme_example_finds_a_stable_orbit(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "example.py").write_text(example + "assert orbit.index == 0 and abs(orbit.period - 2 * fd.pi) < 1e-6")
    run(tmp_path / "example.py", cwd=tmp_path)


def test_commands_run(tmp_path, monkeypatch):
    """In this process and on one rank; `doctor` and mpiexec have tests of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    (block,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/command-line.md").read_text(), re.DOTALL)
    for line in block.splitlines()[1:]:
        assert main(shlex.split(line.split("parhopf ")[1])) == 0
    assert {"diagram.pdf", "space-time.png", "orbit.pvd"} < {path.name for path in tmp_path.iterdir()}


def test_every_page_with_code_is_run_and_every_link_leads_somewhere():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        text = page.read_text()
        assert "```python" not in text or page.stem in (*PAGES, "README")
        assert [link for link in re.findall(r"]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []


def test_api_reference_is_current():
    assert (ROOT / "docs/api.md").read_text() == runpy.run_path(ROOT / "docs/write_api.py")["page"]()
