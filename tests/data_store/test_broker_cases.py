"""Invented files in the layouts of public ones that were once misread, or refused for the wrong cause."""

import pandas as pd
import pytest

from data_store import DataError, read_accounts, read_files, read_holdings, read_trades
from tests.data_store.samples import BROKER_CASES, cells, rows, warnings_of

DEPOSIT = [("2024-03-14", 1000)]
# By file: its trades as date, symbol, shares, price and fees; its flows; and the codes of its warnings.
HISTORIES = {
    "td_history": (
        [
            ("2022-03-14", "ACME", 40, 50.25, 0),
            ("2022-03-15", "BOLT", 10, 20, 0),
            ("2022-03-22", "ACME", -30, 52, 0.03),
            ("2022-03-23", "BOLT", -10, 21.5, 0.01),
        ],
        [],
        [],
    ),
    "robinhood_stocks_only": (
        [("2024-03-13", "BOLT", 5, 20, 0), ("2024-03-14", "ACME", 10, 50, 0), ("2024-03-22", "ACME", -4, 52, 0)],
        [("2024-03-13", 1000)],
        [],
    ),
    "robinhood_activity": (
        [("2024-03-14", "ACME", 10, 50, 0), ("2024-03-22", "ACME", -4, 52, 0)],
        [("2024-03-13", 1000)],
        ["not_shares"],
    ),
    "type_column_history": (
        [
            ("2024-03-14", "XX0000000011", 25, 40.1, 1),
            ("2024-04-16", "XX0000000029", 8, 12.25, 1),
            ("2024-06-20", "XX0000000011", -10, 44.5, 1),
        ],
        [],
        [],
    ),
    "schwab_bond_trade": (
        [("2024-04-16", "ACME", 10, 50, 1), ("2024-04-22", "000000AA1", 20000, 0.9745, 0)],
        [("2024-04-15", 25000)],
        [],
    ),
    "fidelity_debits": (
        [("2024-03-18", "ACME", 10, 50, 0)],
        [("2024-03-15", 2000), ("2024-03-20", 400), ("2024-03-25", -750.25)],
        [],
    ),
    "fidelity_history_footer": ([("2024-03-15", "BOLT", -5, 20, 4.97), ("2024-03-18", "ACME", 10, 50, 4.95)], [], []),
    "ibkr_foreign_fees": (
        [("2024-03-14", "NORD", -100, 200, 50), ("2024-03-15", "ACME", 10, 50, 1)],
        [],
        ["foreign_currency"],
    ),
    "ibkr_flex_forex_row": (
        [
            ("2024-03-14", "US0000000011", 10, 50.5, 1),
            ("2024-03-15", "US0000000029", 20, 25, 1),
            ("2024-03-18", "US0000000011", -5, 52, 1),
        ],
        [],
        ["no_symbol"],
    ),
    "ibkr_transaction_history": (
        [("2024-03-15", "ACME", 10, 50, 1), ("2024-04-15", "ACME", -2, 55, 1)],
        [("2024-03-14", 2000)],
        [],
    ),
    "brokerage_fee_column": (
        [
            ("2024-03-14", "ACME", 10, 50, 9.5),
            ("2024-03-15", "BOLT", 20, 25, 9.5),
            ("2024-04-22", "ACME", -5, 60, 9.5),
            ("2024-04-23", "BOLT", -20, 26, 9.5),
        ],
        [],
        [],
    ),
    "thinkorswim_statement": ([("2024-03-15", "ACME", 100, 40, 0), ("2024-03-15", "BOLT", 50, 20, 0)], [], []),
    "cancelled_trade": ([], [], []),
    "vanguard_bill_trade": ([("2024-03-20", "ACME", 10, 48, 2)], [], ["no_symbol"]),
    "vanguard_uk_history": ([("2024-03-15", "ACME", 10, 50, 0)], DEPOSIT, []),
    "degiro_transactions": (
        [
            ("2024-03-14", "NL0000000011", 4, 50, 2),
            ("2024-03-15", "NL0000000011", 6, 50.5, 2),
            ("2024-03-18", "NL0000000029", 20, 25.5, 2),
            ("2024-03-22", "NL0000000011", -4, 52, 2),
        ],
        [],
        [],
    ),
    "trading212_history": (
        [("2024-03-15", "ACME", 10, 50, 0), ("2024-03-18", "BOLT", 4, 25, 0), ("2024-03-22", "ACME", -2.5, 52, 0)],
        DEPOSIT,
        [],
    ),
    "unit_price_history": (
        [("2024-03-15", "ACME", 10, 50, 1), ("2024-03-22", "ACME", -4, 52, 1)],
        [("2024-03-14", 2000), ("2024-03-25", -300)],
        [],
    ),
    "swissquote_history": (
        [("2024-03-15", "ACME", 10, 50, 5), ("2024-03-18", "BOLT", 4, 25, 5), ("2024-03-22", "ACME", -4, 52, 5)],
        DEPOSIT,
        [],
    ),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_gives_its_trades_and_flows(name):
    fills, flows, warnings = HISTORIES[name]
    trades = read_trades(BROKER_CASES / f"{name}.csv")
    assert rows(trades.fills[["date", "symbol", "shares", "price", "fees"]].round({"price": 8, "fees": 8})) == fills
    assert rows(trades.flows[["date", "amount"]]) == flows
    assert warnings_of(trades) == warnings


def test_the_stated_amounts_move_the_cash():
    assert read_trades(BROKER_CASES / "td_history.csv").entries["amount"].sum() == pytest.approx(-435.04)


def test_a_bill_with_no_symbol_is_left_out_with_its_money():
    left_out = read_trades(BROKER_CASES / "vanguard_bill_trade.csv").left_out
    assert rows(left_out[["line", "reason", "amount"]]) == [(8, "no_symbol", -4875)]


def test_a_foreign_row_keeps_its_currency():
    trades = read_trades(BROKER_CASES / "ibkr_foreign_fees.csv")
    assert trades.currency == "USD"
    assert rows(trades.entries[["amount", "currency"]]) == [(19950, "SEK"), (-501, "USD")]


def test_accounts_that_are_spelled_alike_get_a_warning():
    assert warnings_of(read_trades(BROKER_CASES / "trades_account_case.csv")) == ["spelled_alike"]


@pytest.mark.parametrize(
    ("name", "reader", "cause"),
    [
        ("trades_no_symbol_column.csv", read_trades, "no column names the symbols"),
        ("lots_no_symbol_column.csv", read_holdings, "no column names the symbols"),
        ("ibkr_flex.xml", read_trades, "is XML, which is not read.*CSV"),
        ("positions.ofx", read_holdings, "is OFX.*CSV"),
        ("ACME_dividends.csv", read_files, "'Dividends' holds no prices"),
        ("tall_header.csv", read_files, "header_line=5 .*column.* P"),
        ("type_column_history.csv", read_holdings, "these are trades, not positions"),
    ],
)
def test_a_refusal_names_the_true_cause(name, reader, cause):
    with pytest.raises(DataError, match=cause):
        reader(BROKER_CASES / name)


@pytest.mark.parametrize(
    ("name", "positions", "cash", "warnings"),
    [
        ("thinkorswim_statement", {"ACME": (100, 25), "BOLT": (50, 30)}, 4000, []),
        ("fidelity_statement", {"ACME": (10, 50), "BOLT": (10, 20)}, 1000, []),
        ("holdings_two_dates", {"ACME": (45, 52), "BOLT": (10, 21)}, 740, ["several_dates"]),
        ("holdings_cash_currencies", {"ACME": (40, 50), "BOLT": (10, 20)}, 1000, ["foreign_cash"]),
        ("etrade_undated_lot", {"ACME": (30, 50), "BOLT": (15, 20)}, 250.5, ["lot_undated", "lot_without_cost"]),
    ],
)
def test_an_export_gives_its_positions_prices_and_cash(name, positions, cash, warnings):
    held = read_holdings(BROKER_CASES / f"{name}.csv")
    assert {symbol: (shares, held.prices[symbol]) for symbol, shares in held.shares.items()} == positions
    assert held.cash == cash
    assert warnings_of(held) == warnings


def test_of_two_dates_the_later_dates_the_export():
    assert read_holdings(BROKER_CASES / "holdings_two_dates.csv").date == pd.Timestamp("2024-02-29")


def test_cash_in_another_currency_is_kept_apart():
    held = read_holdings(BROKER_CASES / "holdings_cash_currencies.csv")
    assert (held.currency, held.foreign_cash.to_dict()) == ("USD", {"JPY": 300_000})


def test_lots_under_their_symbol_add_up_to_the_stated_total():
    held = read_holdings(BROKER_CASES / "etrade_undated_lot.csv")
    assert rows(held.lots[:2]) == [("ACME", 10, "2022-03-14", 300), ("ACME", 20, "2023-05-16", 900)]
    assert held.lots["acquired"].isna().tolist() == [False, False, True]
    assert held.values.sum() + held.cash == 2050.50
    assert "total_agrees" in [note.code for note in held.notes]


def test_a_folder_with_a_file_of_lots_for_each_symbol_is_one_account():
    ((name, held),) = read_accounts(BROKER_CASES / "schwab_lot_folder").items()
    assert name == "XXXX-0001"
    assert rows(held.lots) == [
        ("ACME", 20, "2022-01-17", 600),
        ("ACME", 10, "2024-03-14", 450),
        ("BOLT", 5, "2024-02-20", 110),
    ]


@pytest.mark.parametrize(
    ("name", "date", "weights"),
    [
        ("ishares_shared_ticker", "2024-03-14", {"ACME": 0.5, "DUO.FR0000000029": 0.3, "DUO.ES0000000037": 0.2}),
        ("ishares_short_fund", "2024-03-14", {"ACME": 0.6, "BOLT": 0.4}),
        ("vanguard_fund_holdings", "2024-03-28", {"ACME": 0.6, "BOLT": 0.4}),
        ("weights_code_column", "2024-03-27", {"ACME": 0.5, "BOLT": 0.3, "CRUX": 0.2}),
    ],
)
def test_a_funds_holdings_give_its_weights(name, date, weights):
    found = read_files(BROKER_CASES / f"{name}.csv", kind="index-weights").index_weights[name]
    assert found.loc[date].to_dict() == pytest.approx(weights)


def test_a_blank_delisting_return_in_the_new_format_gets_a_warning():
    data = read_files(BROKER_CASES / "crsp_blank_delisting_return.csv")
    (warning,) = [note for note in data.notes if note.is_warning]
    assert warning.code == "delisting_return_missing" and "AAA" in warning
    assert "delistings" not in [note.code for note in data.notes]


def test_a_delisting_return_counts_in_a_file_with_no_other_returns():
    data = read_files(BROKER_CASES / "crsp_delisting_without_ret.csv")
    assert data.prices["AAA"].tolist() == pytest.approx([5, 5, 0.5])
    assert data.delistings["AAA"] == pd.Timestamp("2024-03-28")


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_returns_without_dividends_still_allow_for_a_split(kind):
    data = read_files(BROKER_CASES / "crsp_retx_only.csv", kind=kind)
    assert data.prices["ACME"].pct_change().iloc[-3:].tolist() == pytest.approx([0.02, 0.01, 0])
    assert warnings_of(data) == ["dividends_missing"]


def test_semicolons_in_names_are_no_separators():
    prices = read_files(BROKER_CASES / "crsp_names_with_semicolons.csv").prices["ACME"]
    assert prices.pct_change()["2024-01-03"] == pytest.approx(0.02)


def test_a_monthly_average_is_known_only_when_its_month_is_over():
    data = read_files(BROKER_CASES / "fred_monthly_average.csv", kind="fx")
    assert data.fx["EURUSD"].asof("2022-03-30") == 1.11
    assert data.fx["EURUSD"]["2022-03-31"] == 1.10
    assert warnings_of(data) == ["fx_averages"]


def test_an_exchange_rate_that_is_upside_down_gets_a_warning():
    assert warnings_of(read_files(BROKER_CASES / "fx_units_per.csv", kind="fx")) == ["fx_inverted"]


def test_years_across_the_top_are_year_ends():
    prices = cells(read_files(BROKER_CASES / "datastream_years_across.csv").prices)
    assert len(prices) == 3
    assert prices["XX0000000011"] == {
        "2020-12-31": 100.5,
        "2021-12-31": 110.25,
        "2022-12-31": 99.75,
        "2023-12-31": 120.5,
    }


def test_the_advice_for_a_tall_header_works():
    prices = read_files(BROKER_CASES / "tall_header.csv", header_line=5, column="P").prices
    assert prices.squeeze().tolist() == [100.5, 98.25, 96.5, 101.75]
