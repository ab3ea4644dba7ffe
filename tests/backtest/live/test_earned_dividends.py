"""A real account's dividends, between the ex-date and the payment. Days are counted from the first ex-date."""

import datetime as dt

import pytest

from backtest.live.accounts.dividends import EarnedDividends


def day(number):
    return dt.date(2020, 1, 1) + dt.timedelta(days=number)


def earned(days=30, **amounts):
    """One dividend a day, by symbol, with nothing withheld."""
    dividends = EarnedDividends()
    for number, (symbol, amount) in enumerate(amounts.items()):
        dividends.earn(day(number), symbol, amount, amount, days)
    return dividends


def of_one_symbol(*amounts, days=30):
    dividends = EarnedDividends()
    for number, amount in enumerate(amounts):
        dividends.earn(day(number), "A", amount, amount, days)
    return dividends


def by_symbol(unpaid):
    return {each.symbol: amount for each, amount in unpaid.amounts.items()}


def lacking(dividends, amount, number=10, tolerance=1.0):
    """What is unpaid at an export whose cash lacks this amount of all the dividends."""
    return dividends.unpaid_at_export(day(number), dividends.receivable - amount, tolerance)


@pytest.mark.parametrize(("amount", "days", "in_cash"), [(0.5, 30, 0), (0.5, 0, 0.5), (-10, 30, -10)])
def test_a_dividend_is_receivable_unless_it_has_no_days_or_is_owed(amount, days, in_cash):
    dividends = EarnedDividends()
    assert dividends.earn(day(0), "A", amount, amount, days) == in_cash
    assert dividends.receivable == amount - in_cash


def test_a_dividend_is_collected_once_on_the_day_that_it_is_due():
    dividends = earned(A=10, B=20)
    assert [dividends.collect_due(day(number)) for number in (29, 30, 30, 31)] == [0, 10, 0, 20]


def test_a_row_pays_a_dividend_of_up_to_100_days_ago_or_any_that_is_still_receivable():
    dividends = earned(days=0, A=10, B=20)
    dividends.collect_due(day(101))
    assert dividends.match_payment(day(101), "A", 10) == (0, 0)
    assert dividends.match_payment(day(101), "B", 20) == (20, 20)

    slow = earned(days=120, A=10)
    slow.collect_due(day(101))
    assert slow.match_payment(day(101), "A", 10) == (10, 0)


@pytest.mark.parametrize(("overdraft", "collected"), [(0.01, 0), (10.005, 10), (10.02, 30), (500, 70)])
def test_an_overdraft_of_over_a_cent_collects_the_oldest_dividends_that_cover_it(overdraft, collected):
    dividends = earned(A=10, B=20, C=40)
    assert dividends.collect_to_cover(overdraft) == collected
    assert dividends.receivable == 70 - collected


def test_a_payment_that_matched_nothing_stands_for_one_later_dividend_of_its_symbol():
    dividends = EarnedDividends()
    assert dividends.match_payment(day(5), "A", 10) == (0, 0)
    assert not dividends.is_paid_already("B", since=day(4))
    assert not dividends.is_paid_already("A", since=day(5))
    assert dividends.is_paid_already("A", since=day(4))
    assert not dividends.is_paid_already("A", since=day(4))


@pytest.mark.parametrize(("days", "is_kept"), [(100, True), (101, False)])
def test_a_payment_that_matched_nothing_is_kept_for_100_days(days, is_kept):
    dividends = EarnedDividends()
    dividends.match_payment(day(0), "A", 10)
    dividends.collect_due(day(days))
    assert dividends.is_paid_already("A", since=day(-1)) == is_kept


@pytest.mark.parametrize(("payment", "counted"), [(75, 75), (80, 60)])
def test_a_payment_is_matched_before_or_after_withholding(payment, counted):
    dividends = EarnedDividends()
    dividends.earn(day(0), "A", 100, 75, 30)
    dividends.earn(day(1), "A", 80, 60, 30)
    assert dividends.match_payment(day(10), "A", payment) == (counted, 0)


@pytest.mark.parametrize(
    ("dividend", "payment", "counted"), [(0.5, 0.4, 0.5), (-10, -9, -10), (-10, 10, 0), (10, -10, 0), (10, 0, 0)]
)
def test_a_payment_matches_only_a_dividend_of_its_own_sign(dividend, payment, counted):
    assert earned(days=0, A=dividend).match_payment(day(10), "A", payment) == (counted, counted)


@pytest.mark.parametrize(("payment", "counted"), [(20.01, 20), (20.02, 0)])
def test_a_payment_that_names_no_symbol_must_fit_to_a_cent(payment, counted):
    assert earned(A=10, B=20).match_payment(day(10), "", payment) == (counted, 0)


@pytest.mark.parametrize(("paid_on", "left"), [(44, [1, 2]), (45, [0, 2]), (60, [0, 1])])
def test_of_dividends_equal_to_the_cent_a_payment_takes_the_oldest_of_under_45_days_or_else_the_latest(paid_on, left):
    dividends = of_one_symbol(10.004, 10.002, 10.001, days=0)
    dividends.match_payment(day(paid_on), "A", 10)
    assert [each.ex_date for each in dividends.earned] == [day(number) for number in left]


@pytest.mark.parametrize(("payment", "counted"), [(30.02, 30), (30.03, 20)])
def test_one_payment_is_for_two_dividends_only_if_it_is_their_sum_to_two_cents(payment, counted):
    assert of_one_symbol(10, 20, 70).match_payment(day(10), "A", payment) == (counted, 0)


@pytest.mark.parametrize(
    ("amount", "days", "age", "unpaid"),
    [(0.5, 0, 44, {"A": 0.5}), (0.5, 0, 45, {}), (0.5, 60, 50, {"A": 0.5}), (-0.5, 0, 10, {})],
)
def test_an_export_may_lack_what_is_receivable_or_was_earned_under_45_days_ago(amount, days, age, unpaid):
    assert by_symbol(lacking(earned(days, A=amount), amount, age)) == unpaid


def test_of_equal_dividends_an_export_lacks_the_one_that_is_receivable_or_else_the_latest():
    dividends = earned(days=0, A=10, B=10, C=10)
    assert by_symbol(lacking(dividends, 10)) == {"C": 10}

    dividends = earned(A=10)
    dividends.earn(day(1), "B", 10, 10, 0)
    assert by_symbol(lacking(dividends, 10)) == {"A": 10}


def test_an_exact_fit_to_an_export_comes_before_a_near_one():
    assert by_symbol(lacking(earned(A=10.5, B=10), 10.5)) == {"A": 10.5}


@pytest.mark.parametrize(("lacks", "unpaid", "unexplained"), [(9, 10, 1), (8.5, 8.5, 0), (12, 10, -2)])
def test_a_dividend_is_unpaid_in_full_if_interest_up_to_the_tolerance_explains_the_rest(lacks, unpaid, unexplained):
    found = lacking(earned(A=10), lacks)
    assert (by_symbol(found), found.unexplained) == ({"A": unpaid}, unexplained)


@pytest.mark.parametrize(("count", "unpaid"), [(8, {"A": 10}), (9, {"I": 10})])
def test_every_choice_of_up_to_eight_dividends_is_tried(count, unpaid):
    dividends = earned(A=10, **dict.fromkeys("BCDEFGHI"[: count - 1], 100))
    assert by_symbol(lacking(dividends, 10)) == unpaid


def test_a_dividend_that_an_export_lacks_keeps_its_due_date_or_gets_45_days_if_that_has_passed():
    dividends = earned(days=5, A=10, B=20)
    assert dividends.collect_due(day(5)) == 10
    dividends.settle(lacking(dividends, 30, number=5))
    assert [dividends.collect_due(day(number)) for number in (6, 44, 45)] == [20, 0, 10]


def test_an_export_that_says_nothing_of_dividends_leaves_the_receivables_and_ends_the_rest():
    dividends = earned(days=5, A=10, B=20)
    dividends.collect_due(day(5))
    dividends.settle(dividends.unchanged())
    assert [(each.symbol, each.receivable, each.is_guess) for each in dividends.earned] == [("B", 20, False)]


@pytest.fixture
def guessed():
    """An export lacks 80, which fits nothing. So it is taken to lack C's 30 and 50 of B's 60, and to have A's 100."""
    dividends = earned(A=100, B=60, C=30)
    unpaid = lacking(dividends, 80)
    assert by_symbol(unpaid) == {"B": 50, "C": 30}
    dividends.settle(unpaid)
    return dividends


@pytest.mark.parametrize(("payment", "counted"), [(0.5, 0.5), (70, 70), (100, 80)])
def test_the_payment_of_a_dividend_that_was_guessed_paid_takes_the_place_of_the_guesses_once(guessed, payment, counted):
    guessed.earn(day(11), "D", 7, 7, 30)
    assert guessed.match_payment(day(12), "A", payment) == (counted, 0)
    assert guessed.match_payment(day(13), "A", 5) == (0, 0)
    assert guessed.receivable == 80 - counted + 7


def test_no_other_payment_takes_the_place_of_a_guess(guessed):
    assert guessed.match_payment(day(12), "A", -5) == (0, 0)
    assert guessed.match_payment(day(12), "A", 0) == (0, 0)
    assert guessed.match_payment(day(12), "C", 30) == (30, 0)
    assert guessed.match_payment(day(13), "C", 30) == (0, 0)
    assert guessed.match_payment(day(14), "A", 50) == (50, 0)


def test_after_an_export_that_fits_exactly_a_further_payment_is_for_the_next_dividend():
    dividends = earned(A=100, B=60)
    dividends.settle(lacking(dividends, 60))
    assert dividends.match_payment(day(30), "A", 100) == (0, 0)
    assert dividends.is_paid_already("A", since=day(29))
