import pytest
from numba.core import caching

from strategies.sparse import compiled


def doubling():
    def double(number):
        return 2 * number

    return double


@pytest.mark.parametrize("changed", ["compiled/moves.py", "model.py"])
def test_a_change_to_any_source_of_the_search_leaves_the_cached_code_behind(tmp_path, monkeypatch, changed):
    (tmp_path / "compiled").mkdir()
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "compiled/__init__.py"))
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path / "cache"))
    hits = []
    for source in ("STEP = 1", "STEP = 1", "STEP = 2"):
        (tmp_path / changed).write_text(source, encoding="utf-8")
        double = compiled.entry_point(doubling())
        assert double(2) == 4
        hits.append(sum(double.stats.cache_hits.values()))
    assert hits == [0, 1, 0]


def test_with_no_folder_to_write_to_it_compiles_and_says_so(monkeypatch):
    def read_only(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert compiled.entry_point(doubling())(2) == 4
