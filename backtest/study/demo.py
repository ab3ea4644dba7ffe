"""The demo: real prices from the installed skfolio package, and a study of them."""

from importlib import resources, util
from pathlib import Path

from backtest.errors import StudyError
from data_store import Store

_FILES = ("sp500_dataset.csv.gz", "sp500_index.csv.gz")


def sample_files() -> list[Path]:
    """Found without importing skfolio, which takes seconds."""
    spec = util.find_spec("skfolio")
    files = [Path(spec.origin).parent / "datasets" / "data" / name for name in _FILES] if spec and spec.origin else []
    if not files or not all(file.is_file() for file in files):
        raise StudyError("the demo's prices ship with skfolio, and are missing: run `pip install --upgrade skfolio`")
    return files


def set_up_demo(folder: Path) -> tuple[Path, bool]:
    """Import the prices and write the study. Returns its path, and whether an edited one was there and was kept."""
    study, text = folder / "study.toml", resources.files(__package__).joinpath("demo.toml").read_text(encoding="utf-8")
    if folder.exists() and not folder.is_dir():
        raise StudyError(f"{folder} is a file: give a folder for the demo")
    Store(folder / "store").import_files(sample_files())
    if study.exists():
        return study, study.read_bytes() != text.encode()
    study.write_bytes(text.encode())
    return study, False
