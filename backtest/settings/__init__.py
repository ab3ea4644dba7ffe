"""The keys of every section of a study. `backtest.run` takes the same ones."""

from dataclasses import dataclass

from backtest.settings.account import Account, Costs, Distribution, Flow, OpeningLot
from backtest.settings.data import Data, StudyData
from backtest.settings.live import Live
from backtest.settings.report import Report
from backtest.settings.schedule import Schedule
from backtest.settings.section import PERIODS, Period, Section, as_date, as_of_date
from backtest.settings.sweep import SweepSection
from backtest.settings.tax import Tax

__all__ = [
    "PERIODS",
    "SECTIONS",
    "Account",
    "Costs",
    "Data",
    "Distribution",
    "Flow",
    "Live",
    "OpeningLot",
    "Period",
    "Report",
    "Schedule",
    "Section",
    "Settings",
    "StudyData",
    "SweepSection",
    "Tax",
    "as_date",
    "as_of_date",
]

SECTIONS: dict[str, type[Section]] = {
    "data": StudyData,
    "schedule": Schedule,
    "account": Account,
    "costs": Costs,
    "tax": Tax,
    "report": Report,
    "live": Live,
    "sweep": SweepSection,
}


@dataclass(frozen=True)
class Settings:
    """The sections that a run reads."""

    data: Data
    schedule: Schedule
    account: Account
    costs: Costs
    report: Report
    tax: Tax
