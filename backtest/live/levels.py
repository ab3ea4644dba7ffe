"""Series that were imported as returns. Their levels are an index from 100, which no broker would trade at."""

from collections.abc import Collection

import data_store
from backtest.live.outlook import Outlook
from backtest.study.source import beside, data_file


def without_prices(outlook: Outlook, names: Collection[str]) -> list[str]:
    """Those of the study's assets in `names` whose price of a share is not known."""
    panel, data, folder = outlook.market.panel, outlook.study.sections["data"], outlook.study.path.parent
    doubtful = panel.assets[panel.assets.isin(names) & ~panel.has_close[-1]]
    if doubtful.empty:
        return []
    if panel.dataset.snapshot is not None:
        contents = data_store.Store(beside(folder, data.store), panel.dataset.snapshot).contents()
        compounded = contents["symbol"][contents["kind"] == "returns"]
    else:
        files = [file for entry in data.files if (file := data_file(folder, entry)).kind == "returns"]
        compounded = data_store.read_files(files).prices.columns if files else []
    return doubtful[doubtful.isin(compounded)].tolist()
