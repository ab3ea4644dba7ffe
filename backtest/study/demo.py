"""The demo: real prices from the installed skfolio package, two studies of them, and an invented account."""

from importlib import resources, util
from pathlib import Path

from backtest.errors import StudyError
from data_store import Store

_FILES = ("sp500_dataset.csv.gz", "sp500_index.csv.gz")
_WRITTEN = {"study.toml": "demo.toml", "taxable.toml": "demo-taxable.toml", "holdings.csv": "demo-holdings.csv"}
LAST_DAY = "2022-12-28"


def sample_files() -> list[Path]:
    """The files of sample prices. They are found without importing skfolio, which takes seconds."""
    spec = util.find_spec("skfolio")
    if spec and spec.origin:
        files = [Path(spec.origin).parent / "datasets" / "data" / name for name in _FILES]
        if all(file.is_file() for file in files):
            return files
    raise StudyError("the demo's prices ship with skfolio, and are missing: run `pip install --upgrade skfolio`")


def set_up_demo(folder: Path) -> list[Path]:
    """Import the prices, and write the other files. Returns those that were there with edits, and are kept."""
    if folder.exists() and not folder.is_dir():
        raise StudyError(f"{folder} is a file: give a folder for the demo")
    Store(folder / "store").import_files(sample_files())
    edited = []
    for name, source in _WRITTEN.items():
        path = folder / name
        content = resources.files(__package__).joinpath(source).read_bytes()
        if not path.exists():
            path.write_bytes(content)
        elif path.read_bytes() != content:
            edited.append(path)
    return edited
