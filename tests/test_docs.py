import re

from cases import ROOT, run


def test_code_samples_run(tmp_path):
    """The later pages go on with the tutorial's names."""
    pages = [(ROOT / "docs" / name).read_text() for name in ("tutorial.md", "branches.md", "files.md")]
    blocks = [block for page in pages for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL)]
    checks = "assert abs(found[0].period - stored[-1].period) < 1e-3 and abs(carried.period - other.period) < 1e-3"
    (tmp_path / "samples.py").write_text("\n".join([*blocks, checks]))
    run(tmp_path / "samples.py", cwd=tmp_path)
    assert (tmp_path / "output/tutorial/diagram.png").stat().st_size > 10_000


def test_readme_example_finds_a_stable_orbit(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "example.py").write_text(example + "assert orbit.index == 0 and abs(orbit.period - 2 * fd.pi) < 1e-6")
    run(tmp_path / "example.py", cwd=tmp_path)
