import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_folder_of_source_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    files = [*ROOT.glob("jaxperm/**/*.py"), *ROOT.glob("problems/**/*.py")]
    folders = {".".join(file.parent.relative_to(ROOT).parts) for file in files}
    assert set(listed) == {f"jaxperm.{name}" if name.startswith("problems") else name for name in folders}
