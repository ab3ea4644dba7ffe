"""From scores to a tilt: the returns to expect, how long they last, and the risk of the bet itself.

The expected returns follow Grinold (1994), and the transfer coefficient Clarke, de Silva and Thorley (2002).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategies.optimiser import Quadratic
from strategies.optimiser.forms import Factored
from strategies.risk.sample import Sample
from strategies.scores.history import calendar_days
from strategies.scores.readings import groups_for, history_of, standard_score
from strategies.scores.standardise import combine, standardise

MONTH = 1 / 12
"""In years."""
HOLDING_PERIOD_WITHOUT_HISTORY = 0.5
_LONGEST_HOLDING_PERIOD = 1.0
_YEAR = np.timedelta64(365, "D")
# In years. With less history than this, the score's own returns say too little about its risk.
_LEAST_HISTORY = 0.25


@dataclass(frozen=True, eq=False)
class Tilt:
    """A weighted sum of standardised scores, z, over the whole universe of one date. A missing value is 0."""

    today: np.ndarray
    month_ends: np.ndarray
    """The days of the earlier month ends that bear on the window, and on the last year."""
    monthly: np.ndarray
    """z as it was known at each, month by asset."""

    @classmethod
    def of(cls, sample: Sample, alpha: Mapping[str, float], *, neutralised: bool) -> "Tilt":
        """The tilt by `alpha`'s scores and weights. It is worked out once a date."""
        whole = sample.whole

        def compute() -> Tilt:
            history = history_of(whole, next(iter(alpha)))
            since = min(calendar_days(whole.dates)[0], history.day - _YEAR)
            groups = groups_for(whole, neutralised=neutralised)
            today = {name: standard_score(whole, name, neutralised=neutralised) for name in alpha}
            monthly = {name: standardise(history.monthly(name, since), groups) for name in alpha}
            return cls(
                np.nan_to_num(combine(today, alpha)), history.month_ends(since), np.nan_to_num(combine(monthly, alpha))
            )

        return whole.shared(("tilt", tuple(alpha.items()), neutralised), compute)

    def expected_returns(self, ic: float, volatility: np.ndarray, index_weights: np.ndarray) -> np.ndarray:
        """Each asset's annual active return, ic·√12·σ·z, less the index's.

        σ is the annual `volatility` beside the index, and `ic` the correlation of z with the next month's such return.
        """
        returns = ic * np.sqrt(12) * volatility * self.today
        return returns - index_weights @ returns

    def holding_period(self) -> float:
        """The years for which a trade goes on paying, from how fast z has changed in the last twelve months.

        If a share ρ of it is left after each month, it pays for 1 / (1 − ρ) months.
        """
        recent = self.monthly[-13:]
        lengths = np.linalg.norm(recent, axis=1)
        paired = (lengths[1:] > 0) & (lengths[:-1] > 0)
        if not paired.any():
            return HOLDING_PERIOD_WITHOUT_HISTORY

        products = np.sum(recent[1:] * recent[:-1], axis=1)
        correlation = np.mean(products[paired] / (lengths[1:] * lengths[:-1])[paired])
        # Bars may be further apart than a month.
        months_apart = np.diff(self.month_ends[-13:].astype("datetime64[M]")).astype(int).mean()
        persistence = max(correlation, 0.0) ** (1 / months_apart)
        return float(MONTH / max(1 - persistence, MONTH / _LONGEST_HOLDING_PERIOD))

    def with_its_risk(
        self, variance: Quadratic, sample: Sample, bars: np.ndarray, index_weights: np.ndarray
    ) -> Quadratic:
        """`variance`, a tracking variance of `sample`'s assets, with whatever it lacks of the score's own risk.

        A model without the score takes a tilt for many small, separate bets, so the optimiser would take too much.
        `bars` are the weights that the model gives to the window's bars.
        """
        portfolio = _unit_exposure(self.today[sample.places])
        if not portfolio.any():
            return variance

        returns, known = self._factor_returns(sample, portfolio)
        # An estimator that is shrunk all the way gives the bars no weight at all.
        shares = bars[known] if bars[known].any() else np.ones(known.sum())
        shares = shares / shares.sum()
        realised = shares @ (returns[known] - shares @ returns[known]) ** 2
        lacking = realised - portfolio @ (variance.form @ portfolio)
        if lacking <= 0:
            return variance

        # For weights that sum to one, this times them is their active exposure, z'(w − b).
        exposure = self.today[sample.places] - index_weights @ self.today
        zeros = np.zeros(len(exposure))
        return variance.plus(Quadratic(Factored(exposure[:, None], zeros), zeros), lacking)

    def _factor_returns(self, sample: Sample, todays_portfolio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bar's slope of returns on z as it was known before that bar, and marks for the bars that have one."""
        portfolios = _unit_exposure(self.monthly[:, sample.places])
        months = np.searchsorted(self.month_ends, calendar_days(sample.dates)) - 1
        known = months >= 0
        known[known] = np.count_nonzero(portfolios, axis=1)[months[known]] > 0
        if known.sum() < max(_LEAST_HISTORY * sample.periods_per_year, 2):
            return sample.returns @ todays_portfolio, np.ones(len(known), dtype=bool)
        return np.einsum("ti,ti->t", sample.returns, portfolios[months]), known


def transfer_coefficient(expected: np.ndarray, active_weights: np.ndarray, volatility: np.ndarray) -> float:
    """How much of the scores' view the portfolio carries: the correlation of α / σ with active weight times σ."""
    risky = volatility > 0
    views = expected[risky] / volatility[risky]
    bets = active_weights[risky] * volatility[risky]
    if risky.sum() < 2 or views.std() == 0 or bets.std() == 0:
        return 0.0
    return float(np.corrcoef(views, bets)[0, 1])


def _unit_exposure(scores: np.ndarray) -> np.ndarray:
    """For each row of `scores`, the long-short portfolio z / z'z, whose return is the slope of returns on z."""
    centred = scores - scores.mean(axis=-1, keepdims=True)
    squares = np.sum(centred**2, axis=-1, keepdims=True)
    return np.divide(centred, squares, out=np.zeros(centred.shape), where=squares > 1e-12)
