"""An account's history: what each row is, and how the file's own figures prove it."""

import math

import pytest

from data_store import DataError, read_holdings, read_trades
from tests.data_store.samples import BROKER_CASES, rows, warnings_of

HEADER = "Date,Action,Symbol,Description,Quantity,Price,Fees,Amount\n"
PURCHASE = "2024-03-14,Buy,ACME,ACME INC,10,50,1,-501\n"


@pytest.fixture
def history(write):
    return lambda text, **options: read_trades(write(text), **options)


def moves(trades):
    return rows(trades.entries[["kind", "symbol", "shares", "amount"]])


def codes_of(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("row", "move"),
    [
        ("Qualified Dividend,ACME,ACME INC,,,,3", ("dividend", "ACME", 0, 3)),
        ("Reinvest Dividend,ACME,ACME INC,,,,3", ("dividend", "ACME", 0, 3)),
        ("Dividend Reinvestment,ACME,ACME INC,0.06,50,,-3", ("trade", "ACME", 0.06, -3)),
        ("DIVIDEND RECEIVED TAX EXEMPT FUND (MUNI),MUNI,TAX EXEMPT FUND,,,,3", ("dividend", "MUNI", 0, 3)),
        ("DIVIDEND RECEIVED BEST BUY (BBY),BBY,BEST BUY,,,,3", ("dividend", "BBY", 0, 3)),
        ("NRA Tax Adj,ACME,ACME INC,,,,-0.9", ("withholding", "ACME", 0, -0.9)),
        ("Dividend Tax,ACME,ACME INC,,,,-0.9", ("withholding", "ACME", 0, -0.9)),
        ("Tax Exempt Dividend,MUNI,MUNI FUND,,,,3", ("dividend", "MUNI", 0, 3)),
        ("Dividend net of tax,ACME,ACME INC,,,,3", ("dividend", "ACME", 0, 3)),
        ("Tax-free interest,,,,,,3", ("interest", "", 0, 3)),
        ("Pre-tax contribution,,,,,,900", ("flow", "", 0, 900)),
        ("After-Tax Contribution,,,,,,900", ("flow", "", 0, 900)),
        ("Contribution for tax year 2023,,,,,,900", ("flow", "", 0, 900)),
        ("Margin Interest,,,,,,-1.22", ("interest", "", 0, -1.22)),
        ("Wire Fee,,,,,,-25", ("fee", "", 0, -25)),
        ("Misc Cash Entry,,WAIVE WIRE FEE,,,,25", ("fee", "", 0, 25)),
        ("DIRECT DEBIT STATE TAX OFFICE,,,,,,-90", ("flow", "", 0, -90)),
        ("PARTIAL DISTRIBUTION VS X1,,,,,,-90", ("flow", "", 0, -90)),
        ("Deposit for purchases,,,,,,90", ("flow", "", 0, 90)),
        ("Security Transfer,BOLT,BOLT INC,-9,,,", ("transfer", "BOLT", -9, 0)),
        ("Transfer out,BOLT,BOLT INC,9,20,,180", ("transfer", "BOLT", -9, 0)),
        ("Stock Split,ACME,ACME INC,30,12.5,,", ("split", "ACME", 30, 0)),
        ("DISTRIBUTION ACME INC (Margin),ACME,ACME INC,30,,,1500", ("corporate_action", "ACME", 30, 0)),
        ("JOURNALED (Margin),,,,,,90", ("flow", "", 0, 90)),
        ("Cash In Lieu,ACME,ACME INC,,,,4.2", ("corporate_action", "ACME", 0, 4.2)),
        ("Cash Merger,ACME,ACME INC,-10,,,600", ("corporate_action", "ACME", -10, 600)),
        ("Sell,ACME,ACME INC,0.01,50,1,-0.5", ("trade", "ACME", -0.01, -0.5)),
    ],
)
def test_each_kind_of_row(history, row, move):
    trades = history(f"{HEADER}{PURCHASE}2024-03-15,{row}")
    assert moves(trades)[1] == move
    assert warnings_of(trades) == []


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("Buy,BOLT,BOLT INC,10,20,1,-2001", "amount_disagrees"),
        ("Buy,BOLT,BOLT INC,10,20,1,-190", "amount_disagrees"),
        ("Sell,ACME,ACME INC,10,50,1,-499", "side_disagrees"),
        ("Erwerb,BOLT,DIVIDEND FUND,10,20,1,-201", "taken_for_trades"),
        ("Promotion,,,,,,25", "unknown_rows"),
        ("Distribution,,,,,,-25", "unknown_rows"),
        ("Gift,BOLT,BOLT INC,5,,,", "unknown_rows"),
        ("Withdrawal,,,,,,25", "direction_disagrees"),
        ("Buy,XYZ1,,1,2.50,1,-251", "not_shares"),
        ("Cancel Buy,BOLT,BOLT INC,10,20,1,201", "cancellation_unmatched"),
    ],
)
def test_a_row_that_does_not_prove_itself_gets_a_warning(history, row, code):
    assert warnings_of(history(f"{HEADER}{PURCHASE}2024-03-15,{row}")) == [code]


def test_a_type_column_gives_the_side(history):
    trades = history("Date,Type,Symbol,Quantity,Price,Fee\n2024-03-14,Buy,ACME,10,50,1\n2024-03-15,Sell,ACME,4,52,1")
    assert trades.fills["shares"].tolist() == [10, -4]


def test_a_column_of_sides_is_found_under_any_label(history):
    trades = history("date,what,symbol,shares,price\n2024-03-14,Bought,ACME,10,50\n2024-03-15,Sold,ACME,4,52")
    assert trades.fills["shares"].tolist() == [10, -4]


def test_no_row_is_taken_for_a_purchase_beside_a_column_that_could_be_the_side(history):
    text = "date,what,symbol,shares,price\n2024-03-14,Erwerb,ACME,10,50\n2024-03-15,{},ACME,4,52"
    with pytest.raises(DataError, match=r"'what'.*could be the side"):
        history(text.format("Abgang"))
    assert warnings_of(history(text.format("Erwerb"))) == ["side_assumed"]
    assert history(text.format("Abgang").replace(",4,", ",-4,")).fills["shares"].tolist() == [10, -4]


def test_an_amounts_sign_gives_the_side_only_where_the_file_shows_what_it_means(history):
    text = "date,symbol,shares,price,fees,amount\n2024-03-14,ACME,10,50,{},{}\n2024-03-15,ACME,4,52,0,{}"
    with pytest.raises(DataError, match="nothing shows which are the sales"):
        history(text.format(0, -500, 208))
    assert moves(history(text.format(1, -501, 208))) == [("trade", "ACME", 10, -501), ("trade", "ACME", -4, 208)]
    assert moves(history(text.format(1, 501, -208))) == [("trade", "ACME", 10, -501), ("trade", "ACME", -4, 208)]


def test_what_an_amount_leaves_over_is_a_fee(history):
    trades = history("date,side,symbol,shares,price,amount\n2024-03-14,buy,ACME,10,50,-504.95")
    assert trades.fills["fees"].tolist() == [4.95]
    assert "fees_from_amounts" in codes_of(trades)


def test_with_no_price_the_amounts_give_it_and_the_fee(history):
    trades = history("date,side,symbol,shares,Principal Amount,Net Amount\n2024-03-14,buy,ACME,10,-500,-502")
    assert rows(trades.fills[["price", "fees"]]) == [(50, 2)]


def test_a_price_in_another_currency_is_proved_by_the_rate(history):
    text = (
        "Action,Time,Ticker,No. of shares,Price / share,Currency (Price / share),Exchange rate,Total,Currency (Total)\n"
        "Market buy,2024-03-14 14:30:00,ACME,10,50,USD,1.25,{},GBP\n"
        "Market buy,2024-03-14 09:00:00,BOLT,10,250,GBX,100,25,GBP"
    )
    trades = history(text.format(400))
    assert rows(trades.entries[["symbol", "price", "price_currency", "amount", "currency"]]) == [
        ("BOLT", 250, "GBp", -25, "GBP"),
        ("ACME", 50, "USD", -400, "GBP"),
    ]
    assert warnings_of(trades) == []
    assert warnings_of(history(text.format(500))) == ["amount_disagrees"]


@pytest.mark.parametrize("undoing", ["Cancel Buy,ACME,,10,50,1,501", "BUY (Ca.),ACME,,-10,50,-1,501"])
def test_a_cancellation_undoes_one_trade(history, undoing):
    trades = history(f"{HEADER}{PURCHASE}{PURCHASE}2024-03-15,{undoing}")
    assert trades.fills["shares"].tolist() == [10]
    assert rows(trades.entries[["shares", "fees", "amount", "cancels"]])[-1] == (-10, -1, 501, 3)


def test_a_running_balance_shows_a_lost_row(history):
    lines = ["2024-03-13,Deposit,,,,1000,1000", "2024-03-14,Buy,ACME,10,50,-500,500", "2024-03-15,Fee,,,,-5,495"]
    header = "date,type,symbol,shares,price,amount,balance"
    assert "balances_agree" in codes_of(history("\n".join([header, *lines[::-1]])))
    assert warnings_of(history("\n".join([header, lines[0], lines[2]]))) == ["balance_disagrees"]


def test_a_total_shows_a_lost_row(history):
    assert "total_agrees" in codes_of(history(f"{HEADER}{PURCHASE}Transactions Total,,,,,,,-501"))
    assert warnings_of(history(f"{HEADER}{PURCHASE}Transactions Total,,,,,,,-701")) == ["total_disagrees"]


def test_a_row_with_a_spoiled_date_is_refused_and_not_dropped(history):
    with pytest.raises(DataError, match=r"line 3.*is not a date"):
        history(f"{HEADER}{PURCHASE}2024-03-15x,Sell,ACME,,10,50,1,499")
    with pytest.raises(DataError, match=r"line 3.*date is missing"):
        history(f"{HEADER}{PURCHASE},Sell,BND,TOTAL BOND MARKET,10,50,1,499")


def test_a_tax_beside_a_dividend_is_an_entry_of_its_own(history):
    text = "date,type,symbol,shares,price,net amount,withholding tax\n2024-03-14,dividend,ACME,10,1,8.5,1.5"
    assert moves(history(text)) == [("dividend", "ACME", 0, 10), ("withholding", "ACME", 0, -1.5)]


def test_of_a_list_of_orders_only_what_was_filled_is_read(history):
    trades = history(
        "Symbol,Side,Status,Filled,Total Qty,Price,Avg Price,Placed Time,Filled Time\n"
        "ACME,Sell,Pending,0,9,@55.00,,03/15/2024 12:00:00 EST,\n"
        "ACME,Sell,Cancelled,4,10,@52.00,52.10,03/15/2024 09:40:00 EST,03/15/2024 09:41:00 EST\n"
        "ACME,Buy,Filled,10,10,@50.00,49.90,03/13/2024 15:00:00 EST,03/14/2024 09:30:00 EST"
    )
    assert rows(trades.fills[["date", "shares", "price"]]) == [("2024-03-14", 10, 49.9), ("2024-03-15", -4, 52.1)]
    assert trades.left_out["reason"].tolist() == ["not_executed"]


def test_a_list_of_realised_gains_gives_sales_with_their_lots(history):
    trades = history(
        "Symbol,Quantity,Date Acquired,Date Sold,Proceeds,Cost Basis\nACME,10,01/17/2022,03/14/2024,500,300"
    )
    shown = trades.entries[["date", "shares", "price", "acquired", "cost"]]
    assert rows(shown) == [("2024-03-14", -10, 50, "2022-01-17", 300)]


def test_one_short_row_among_many_is_left_out_but_a_file_that_is_cut_off_is_refused(history):
    short = "2024-03-14,Deposited,ETH,0.1,,0\n"
    trades = history(HEADER + PURCHASE * 5 + short + PURCHASE * 5)
    assert (len(trades.fills), warnings_of(trades)) == (10, ["unknown_rows"])
    assert rows(trades.left_out[["line", "reason"]]) == [(7, "too_few_fields")]
    with pytest.raises(DataError, match=r"line 12.*cut short"):
        history(HEADER + PURCHASE * 10 + short)


def test_an_options_lots_are_left_out_with_it(write):
    text = "Symbol,Quantity,Price Paid $\nACME,5,40\n03/14/2022,5,40\n"
    text += "ACME Feb 15 '19 $41 Call,-3,1\n01/14/2019,-3,1\nCASH,9,"
    held = read_holdings(write(text))
    assert (held.shares.to_dict(), warnings_of(held)) == ({"ACME": 5}, ["not_shares"])


def test_an_isin_goes_before_a_name(history):
    trades = history("Date,Type,Instrument,ISIN,Quantity,Price\n2024-03-14,Buy,Acme,NL0000000011,10,50")
    assert trades.fills["symbol"].tolist() == ["NL0000000011"]


def test_a_summary_and_a_version_number_are_no_rows(history):
    trades = history(f"{HEADER},Summary,ACME,,10,,,-501\n{PURCHASE}\n1038360.4.0")
    assert trades.fills["shares"].tolist() == [10]


def test_trades_that_are_only_in_words_are_read(history):
    trades = history(
        "Date,Time,Product,ISIN,Description,Change,,Balance,\n"
        '14-03-2024,09:00,,,iDEAL Deposit,EUR,"20000,00",EUR,"20000,00"\n'
        '14-03-2024,10:00,ACME NV,NL0000000011,"Achat 1 200 Acme@10,5 EUR",EUR,"-12600,00",EUR,"7400,00"'
    )
    assert moves(trades) == [("flow", "", 0, 20000), ("trade", "NL0000000011", 1200, -12600)]
    assert {"amounts_agree", "balances_agree"} <= set(codes_of(trades))


def test_an_activity_statement_is_read_whole_and_leads_to_its_ending_cash(history):
    text = (BROKER_CASES / "ibkr_activity_statement.csv").read_text(encoding="utf-8")
    trades = history(text)
    assert moves(trades) == [
        ("flow", "", 0, 1000),
        ("trade", "ACME", 10, -501),
        ("trade", "ACME", -4, 207),
        ("trade", "BOLT", 5, -101),
        ("cancellation", "BOLT", -5, 101),
        ("transfer", "CRUX", 1000, 0),
        ("corporate_action", "NEW", 3, 0),
        ("fee", "", 0, -10),
        ("dividend", "ACME", 0, 0.6),
        ("withholding", "ACME", 0, -0.1),
    ]
    assert rows(trades.entries[["time", "cost", "gain"]])[2] == ("15:00:00", 200.4, 6.6)
    assert math.isnan(trades.entries["cost"][1])
    assert warnings_of(trades) == [] and "total_agrees" in codes_of(trades)
    assert warnings_of(history(text.replace("796.5", "900"))) == ["total_disagrees"]


def test_the_summary_has_the_money_that_was_left_out(history):
    trades = history(f"{HEADER}{PURCHASE}2024-03-15,Promotion,,,,,,25\n2024-03-15,Promotion,,,,,,5")
    assert [" ".join(line.split()) for line in trades.summary()[1:3]] == [
        "1 purchase -501.00",
        "left out: 2 rows of an unknown kind 30.00",
    ]


def test_positions_are_not_read_as_trades(history):
    with pytest.raises(DataError, match="these are positions"):
        history("Date,Symbol,Quantity,Price,Market Value\n2024-03-14,ACME,10,50,500")


def test_a_positions_value_proves_its_price_and_a_total_its_rows(write):
    text = "Symbol,Quantity,Price,Market Value\nACME,10,{},500\nCASH,,,100\nAccount Total,,,{}"
    assert warnings_of(read_holdings(write(text.format(50, 600)))) == []
    assert warnings_of(read_holdings(write(text.format(50, 800)))) == ["total_disagrees"]
    held = read_holdings(write(text.format(40, 600)))
    assert (warnings_of(held), held.prices["ACME"]) == (["value_disagrees"], 50)


def test_a_date_beside_a_cost_is_a_lots_and_not_the_exports(write):
    text = "symbol,shares,date{}\nACME,10,2023-01-17{}\nACME,5,2024-01-17{}"
    assert read_holdings(write(text.format(",cost", ",300", ",200"))).shares["ACME"] == 15
    with pytest.raises(DataError, match="several dates"):
        read_holdings(write(text.format("", "", "")))


def test_a_persons_own_remarks_decide_nothing(history):
    for label in ("comment", "description"):
        trades = history(
            f"date,symbol,shares,price,{label}\n2024-03-14,CASH,-500,,for tax\n"
            "2024-03-15,ACME,-2,10,buy back later\n2024-03-16,BOLT,2,1,sell in May"
        )
        assert rows(trades.entries[["kind", "shares"]]) == [("flow", 0), ("trade", -2), ("trade", 2)]
        assert warnings_of(trades) == []


def test_a_signals_orders_with_the_fills_written_in_are_read_without_their_old_values(history):
    trades = history(
        "date,asset,side,shares,price,currency,value,cost\n2024-02-01,ACME,sell,-100,78.9,EUR,-8983.2,4.49"
    )
    assert rows(trades.entries[["shares", "price", "price_currency", "fees", "currency"]]) == [
        (-100, 78.9, "EUR", 4.49, "")
    ]
    assert trades.entries["amount"].isna().all() and warnings_of(trades) == []


def test_debits_and_credits_are_one_amount(history):
    trades = history(
        "Date,Type,Symbol,Quantity,Price,Debit,Credit\n2024-03-13,Transfer,,,,,900\n2024-03-14,Buy,ACME,10,50,505,"
    )
    assert moves(trades) == [("flow", "", 0, 900), ("trade", "ACME", 10, -505)]
    assert trades.fills["fees"].tolist() == [5]


def test_a_cost_is_never_taken_for_the_cash_of_a_sale(history):
    trades = history("date,symbol,shares,price,cost\n2024-03-14,ACME,-100,50,8000")
    assert (trades.entries["cost"][0], math.isnan(trades.entries["amount"][0])) == (8000, True)
    assert warnings_of(trades) == ["column_doubtful"]
