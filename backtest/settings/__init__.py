"""The keys of every section of a study. `backtest.run` takes the same ones."""

from dataclasses import dataclass

from backtest.settings.account import Account, Costs, Flow
from backtest.settings.data import Data, StudyData
from backtest.settings.live import Live
from backtest.settings.report import Report
from backtest.settings.schedule import Schedule
from backtest.settings.section import PERIODS, Period, Section, as_date, as_of_date
from backtest.settings.sweep import SweepSection

__all__ = [
    "PERIODS",
    "SECTIONS",
    "Account",
    "Costs",
    "Data",
    "Flow",
    "Live",
    "Period",
    "Report",
    "Schedule",
    "Section",
    "Settings",
    "StudyData",
    "SweepSection",
    "as_date",
    "as_of_date",
]

SECTIONS: dict[str, type[Section]] = {
    "data": StudyData,
    "schedule": Schedule,
    "account": Account,
    "costs": Costs,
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
