"""Each statistic's label, format and definition, in the order a reader wants them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Statistic:
    """How a statistic is shown: its heading, a Python format, and the sentence that explains it."""

    label: str
    format: str
    definition: str


def _catalogue(*rows: tuple[str, str, str, str]) -> dict[str, Statistic]:
    return {name: Statistic(*rest) for name, *rest in rows}


# fmt: off
SUMMARY = _catalogue(
    ("cagr", "CAGR", ".2%", "Compound annual growth rate: the steady yearly return that gives the same final value."),
    ("volatility", "Volatility", ".2%", "Standard deviation of returns, annualised."),
    ("sharpe", "Sharpe", ".2f", "Mean return over the risk-free rate, divided by its standard deviation, annualised."),
    ("max_drawdown", "Max drawdown", ".1%", "The deepest fall from an earlier peak, the starting value included."),
    ("tracking_error", "Tracking error", ".2%",
     "Standard deviation of the return over the benchmark's, annualised. Lower follows the benchmark more closely."),
    ("active_return", "Active return", ".2%", "Mean return over the benchmark's, times the periods in a year."),
    ("information_ratio", "Information ratio", ".2f", "Active return divided by tracking error."),
    ("turnover", "Turnover", ",.1%",
     "One-way, a year: half the value traded over the portfolio's value. The first purchase is left out."),
    ("costs", "Costs", ".3%", "All costs and fees a year, as a share of the portfolio's value."),
    ("total_return", "Total return", ",.1%", "Time-weighted growth over the whole period, after costs."),
    ("money_weighted_return", "Money-weighted return", ".2%",
     "The investor's annual internal rate of return, given the dates of deposits and withdrawals (actual/365)."),
    ("after_tax_cagr", "After-tax CAGR", ".2%",
     "CAGR after the tax paid and the tax owed so far. Tax on unrealised gains is left out."),
    ("liquidated_cagr", "Liquidated CAGR", ".2%", "CAGR after all tax, had everything been sold on the last date."),
    ("net_realised", "Net realised", ",.1%",
     "Realised gains less allowed losses, over the starting value and deposits. Negative where losses were harvested."),
    ("active_share", "Active share", ".1%",
     "Half the sum of the differences from the index's weights, cash included, on average. The index itself has 0%."),
    ("sortino", "Sortino", ".2f", "Like the Sharpe ratio, but only returns under the risk-free rate count as risk."),
    ("alpha", "Alpha", ".2%", "Mean return over the risk-free rate that beta does not explain, compounded to a year."),
    ("beta", "Beta", ".2f", "Covariance with the benchmark over its variance: the usual move when it moves by 1."),
    ("correlation", "Correlation", ".3f", "Correlation of returns with the benchmark's."),
    ("per", "PER", ".1%", "Positive excess return rate: the share of dates on which value is above the benchmark's."),
    ("rms", "RMS", ",.3f", "Root mean square of value over the benchmark's value, minus 1: how far the paths part."),
    ("per_over_rms", "IR (PER/RMS)", ",.2f",
     "PER divided by RMS, which de Paulo, de Oliveira and Costa (2016) call IR. It is not the information ratio: "
     "it is never negative, and can be large for a strategy that trails the benchmark."),
    ("hit_rate", "Hit rate", ".1%", "The share of periods with a return above the benchmark's."),
    ("active_rms", "Active RMS", ".3%", "Root mean square of the return over the benchmark's, per period."),
    ("holdings", "Holdings", ".1f", "Mean number of assets held."),
    ("leverage", "Leverage", ".2f", "Mean gross exposure: long plus short positions over the portfolio's value."),
    ("certainty_equivalent", "Certainty equivalent", ".2%",
     "Annual mean return minus γ/2 times annual variance: the sure return worth as much at risk aversion γ."),
)

STATISTICS = SUMMARY | _catalogue(
    ("up_capture", "Up capture", ".1%",
     "Mean return in the periods when the benchmark rose, over the benchmark's. Above 100% gains more."),
    ("down_capture", "Down capture", ".1%",
     "Mean return in the periods when the benchmark fell, over the benchmark's. Below 100% loses less."),
    ("predicted_tracking_error", "Predicted tracking error", ".2%",
     "Root mean square of the annual tracking error that was forecast at the decisions."),
    ("fitted_tracking_error", "Fitted tracking error", ".2%",
     "The same for the optimiser's fit to its own window. It has fitted noise too, so this is no forecast."),
    ("realised_over_predicted", "Realised / predicted", ".2f",
     "Realised tracking error over predicted. Above 1, the strategy underestimated its risk."),
    ("calmar", "Calmar", ".2f", "CAGR divided by the size of the maximum drawdown."),
    ("value_at_risk_95", "VaR 95%", ".2%", "Value at risk: one period in 20 had a return below this."),
    ("expected_shortfall_95", "ES 95%", ".2%", "Expected shortfall: the mean return of the worst 5% of periods."),
    ("value_at_risk_99", "VaR 99%", ".2%", "Value at risk: one period in 100 had a return below this."),
    ("expected_shortfall_99", "ES 99%", ".2%", "Expected shortfall: the mean return of the worst 1% of periods."),
    ("worst_period", "Worst period", ".2%", "The lowest return of a single period."),
    ("best_period", "Best period", ".2%", "The highest return of a single period."),
)
# fmt: on

AGAINST_BENCHMARK = (
    "tracking_error",
    "active_return",
    "information_ratio",
    "alpha",
    "beta",
    "correlation",
    "per",
    "rms",
    "per_over_rms",
    "hit_rate",
    "active_rms",
)
# A summary has these only where the run has flows, tax or index weights.
OPTIONAL = ("money_weighted_return", "after_tax_cagr", "liquidated_cagr", "net_realised", "active_share")
FROM_LEDGER = ("turnover", "costs", "holdings", "leverage", *OPTIONAL)
