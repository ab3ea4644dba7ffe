import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from reports import ReportError, write_csv, write_report, write_xlsx
from tests.reports.examples import market

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1"]
PLAIN = ["<script>", "0700", "{=1+1}", "https://example.com", "añejo, 日本", "two\nlines"]
FRAME = pd.DataFrame(
    {"cagr": -1 / 3, "=head": pd.Categorical(FORMULAS + PLAIN), "date": pd.Timestamp("2020-01-02"), "gap": np.nan},
    index=pd.Index(FORMULAS + PLAIN, name="strategy"),
)


def test_names_stay_text_in_csv(tmp_path):
    write_csv(FRAME, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["strategy", "cagr", "'=head", "date", "gap"]
    assert rows == [[name, repr(-1 / 3), name, "2020-01-02", ""] for name in [f"'{one}" for one in FORMULAS] + PLAIN]


def test_an_index_that_only_numbers_the_rows_is_left_out(tmp_path):
    write_csv(pd.DataFrame({"a": [1, 2, 3]}).iloc[[2, 0]], tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text(encoding="utf-8").split() == ["a", "3", "1"]


def test_names_stay_text_in_xlsx(tmp_path):
    write_xlsx({"summary": FRAME}, tmp_path / "book.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "book.xlsx")["summary"].rows
    assert (header[2].value, header[2].data_type) == ("=head", "s")
    assert [(row[0].value, row[0].data_type, row[0].hyperlink) for row in rows] == [
        (name, "s", None) for name in FRAME.index
    ]
    assert [cell.value for cell in rows[0][1:]] == [pytest.approx(-1 / 3), "=1+1", pd.Timestamp("2020-01-02"), None]
    assert rows[0][1].number_format == "0.00%"


def test_a_refused_workbook_leaves_the_old_file(tmp_path):
    (tmp_path / "book.xlsx").write_bytes(b"old")
    with pytest.raises(ReportError, match="cannot name a sheet"):
        write_xlsx({"1/N": FRAME}, tmp_path / "book.xlsx")
    assert (tmp_path / "book.xlsx").read_bytes() == b"old"


def test_a_table_wider_than_a_sheet_is_refused(tmp_path):
    with pytest.raises(ReportError, match=r"17,000 columns.*CSV"):
        write_xlsx({"wide": pd.DataFrame(np.ones((1, 17_000)))}, tmp_path / "wide.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("write", [write_report, write_csv, lambda table, path: write_xlsx({"a": table}, path)])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, write):
    resource, target = pytest.importorskip("resource"), tmp_path / "out"
    target.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as fault:
            write(market(20)[0], target)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert fault.value.filename == str(target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
