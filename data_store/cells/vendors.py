"""What is known of each vendor, as data. The readers have no branch for any of them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from data_store.cells.vocabulary import DATE, field_of, plain


@dataclass(frozen=True, eq=False)
class Vendor:
    """What sets a vendor's files apart from the common vocabulary. Labels are in `plain` form, between spaces."""

    name: str = ""
    signature: str = ""  # labels that its header has, all of them
    terse: bool = False  # in capitals, and beside a column of dates, its labels are tickers
    columns: Mapping[str, str] = field(default_factory=dict)  # by field, its labels, the preferred first
    multiples: Mapping[str, float] = field(default_factory=dict)  # by label, the unit of the numbers
    monthly_multiples: Mapping[str, float] = field(default_factory=dict)  # the same, in monthly files only
    date_order: str | None = None
    no_value: tuple[str, ...] = ()  # letters that stand in place of a number
    no_value_numbers: tuple[float, ...] = ()  # the same, but not in closes
    raw_closes: bool = False  # closes are as traded, and a minus marks the midpoint of bid and ask
    sweep: str = ""  # the pattern of the symbols of funds that are the account's cash
    local_prices: bool = False  # prices are in each listing's currency, and values in the account's
    sections: Mapping[str, str] = field(default_factory=dict)  # by content, the title of a statement's section
    cash_cells: tuple[tuple[str, str, str], ...] = ()  # section, row and column of the cash, the preferred first

    def labels(self, name: str) -> tuple[str, ...]:
        """The vendor's own labels for a field, the preferred first."""
        return tuple(self.columns.get(name, "").split())

    def field_of(self, label: str) -> str | None:
        """What a column holds, by the vendor's labels or else by the common ones."""
        for name in self.columns:
            if plain(label) in self.labels(name):
                return name
        return field_of(label)


_CRSP = Vendor(
    "CRSP",
    "permno",
    columns={
        "close": "prc dlyprc mthprc",
        "return": "ret dlyret mthret",
        "price_return": "retx dlyretx mthretx",
        "delisting_return": "dlret",  # The new format's returns already include it.
        "split_divisor": "cfacpr dlycumfacpr mthcumfacpr",
        "delisting_code": "dlstcd dlydelflg mthdelflg",
        "volume": "vol dlyvol mthvol",
        "shares": "shrout",
        "market_cap": "dlycap mthcap",
    },
    multiples={"shrout": 1e3, "dlycap": 1e3, "mthcap": 1e3},
    monthly_multiples={"vol": 100.0},
    no_value=tuple("ABCDEPSTabcdepst"),
    no_value_numbers=(-44, -55, -66, -77, -88, -99),
    raw_closes=True,
)
_CRSP_IN_WORDS = replace(  # as WRDS heads a workbook
    _CRSP,
    signature="permno namesdate",
    columns={
        "date": "namesdate",
        "close": "priceorbidaskaverage",
        "return": "returns",
        "delisting_return": "delistingreturn",
        "delisting_code": "delistingcode",
        "split_divisor": "cumulativefactortoadjustprices",
    },
    multiples={"sharesoutstanding": 1e3},
    monthly_multiples={"volume": 100.0},
)
_COMPUSTAT = {
    "close": "prccd prccm",
    "volume": "cshtrd cshtrm",
    "split_divisor": "ajexdi ajexm",
    "dividend_multiplier": "trfd trfm",
}
_POLYGON = {"date": "t", "symbol": "t", "open": "o", "high": "h", "low": "l", "close": "c", "volume": "v"}
_FIDELITY_SWEEP = r".*\*\*|SPAXX|FDRXX|FZFXX|FCASH|CORE|Q[A-Z]{3}Q"
_IBKR_HISTORY = (
    "Trades|Transaction History|Deposits & Withdrawals|(Payment In Lieu Of )?Dividends|Withholding Tax|"
    "(Broker |Bond )?Interest( Paid| Received)?|(Other |Advisor )?Fees|Transfers|Corporate Actions"
)

VENDORS = (
    _CRSP_IN_WORDS,
    _CRSP,
    *(replace(_CRSP, signature=labels) for labels in ("prc ret", "dlret", "dlyret", "mthret", "dlyprc", "mthprc")),
    *(Vendor("Compustat", label, columns=_COMPUSTAT, raw_closes=True) for label in ("prccd", "prccm")),
    Vendor("ECB", "timeperiod obsvalue", columns={"date": "timeperiod", "symbol": "key", "close": "obsvalue"}),
    Vendor("ECB", "date timeperiod", columns={"repeated_date": "timeperiod"}),
    Vendor("Polygon", "o h l c", terse=True, columns=_POLYGON | {"other": "vw n otc"}),
    Vendor("Polygon", "windowstart close", columns={"date": "windowstart", "other": "transactions"}),
    Vendor("Fidelity", "rundate action", date_order="mdy", sweep=_FIDELITY_SWEEP),
    Vendor("Invesco", "holdingticker", date_order="mdy"),
    Vendor("Schwab", "securitytype", date_order="mdy"),
    Vendor("Schwab", "opendate costshare", date_order="mdy"),
    Vendor("Schwab", "action feescomm", date_order="mdy"),
    Vendor("Fidelity", "lastprice currentvalue", date_order="mdy", sweep=_FIDELITY_SWEEP),
    Vendor("Vanguard", "investmentname shareprice", date_order="mdy", sweep="VMFXX"),
    Vendor("Fidelity", "symbolcusip beginningvalue endingvalue", date_order="mdy", sweep=_FIDELITY_SWEEP),
    Vendor("Vanguard", "symbolcusip", date_order="mdy"),
    Vendor(  # A signal's orders, in which a user has corrected the shares and the prices, but not the values.
        "Trueweight",
        "date asset side shares price value cost",
        columns={"estimate": "value", "fees": "cost", "price_currency": "currency"},
    ),
    Vendor("Robinhood", "activitydate transcode", date_order="mdy"),
    Vendor("TD Ameritrade", "transactionid regfee", date_order="mdy"),
    Vendor("thinkorswim", "exectime poseffect", date_order="mdy"),
    Vendor("thinkorswim", "miscfees commissionsfees", date_order="mdy"),
    Vendor("E*TRADE", "lastprice pricepaid", date_order="mdy"),
    Vendor("Merrill", "accountnickname accountregistration", date_order="mdy", sweep="IIAXX"),
    Vendor("Swissquote", "unitprice costs netamount balance", date_order="dmy"),
    Vendor("DEGIRO", "datum product isin", date_order="dmy"),
    Vendor("DEGIRO", "date time product isin", date_order="dmy"),
    Vendor(
        "Interactive Brokers",
        "datadiscriminator",
        columns={"acquired": "open"},
        sections={"positions": "(Long |Short )?Open Positions", "trades": _IBKR_HISTORY},
        cash_cells=(("Cash Report", "Ending Cash", "total"), ("Net Asset Value", "Cash", "currenttotal")),
    ),
    *(
        Vendor("DEGIRO", signature, columns={"symbol": "codice", "price": "preciode"}, local_prices=True)
        for signature in (
            *("product symbolisin", "product symboolisin", "produkt symbolisin"),
            *("producto symbolisin", "produit tickerisin", "prodotto codice"),
        )
    ),
)
UNKNOWN = Vendor()
TAGGED = next(vendor for vendor in VENDORS if vendor.sections)  # each line starts with its section and its kind

# Lines above a table that name its account, or its one symbol.
TITLES = (
    re.compile(r"(?P<symbol>\S+) Lot Details for +(?P<account>.+?) as of .*", re.IGNORECASE),  # Schwab
    re.compile(r"(?:Positions|Transactions) +for account +(?P<account>.+?) as of .*", re.IGNORECASE),
    re.compile(r"(?!.*\bas of\b)(?P<account>.*(?:\.\.\.|X{3}-?|\*{3})\w{3,})", re.IGNORECASE),
    re.compile(r"Account(?: name| number)?: *(?P<account>.+)", re.IGNORECASE),
)

# Names of interest rates in percent, in capitals.
PERCENT_RATES = re.compile(
    r"[DW]TB\d\w*|TB\dMS|[DW]GS\d\w*|GS\d+|DFF|EFFR|FEDFUNDS|SOFR\w*|IUDSOIA"  # FRED
    r"|IR(3TIB|STCI|LTLT)01\w+|ECB(DFR|MRRFR|ESTRVOL\w+)|[A-Z]{3}(\d+[MW]|ON)TD156N"
    r"|\^(IRX|FVX|TNX|TYX)"  # Yahoo
    r"|(.*\()?(FM|EST|EON|YC|IRS)\.[A-Z]\.\S+"  # the ECB's data portal
    r"|\d+ (MO|YR)"  # the US Treasury
)
# Names of rates that are published in percent, but that people also give to their own columns of fractions.
USUALLY_PERCENT = re.compile(r"\d+ ?[wmy]|.*(euribor|libor|eonia|[e€]str|sonia|saron).*", re.IGNORECASE)

# Names of exchange rates, in capitals: one `base` costs so many of `quote`. With no `base`, it is the dollar.
PAIR_NAMES = (
    re.compile(r"[DA]?EX(?P<quote>[A-Z]{2})(?P<base>US)"),  # FRED
    re.compile(r"[DA]?EX(?P<quote>US)(?P<base>[A-Z]{2})"),
    re.compile(r".*EXR\.[A-Z]\.(?P<quote>[A-Z]{3})\.(?P<base>[A-Z]{3})\..*"),  # the ECB's data portal
    re.compile(r"(?P<quote>[A-Z]{3})[=_]X"),  # Yahoo
    re.compile(r"(?:C:)?(?P<base>[A-Z]{3})[-/_. ]?(?P<quote>[A-Z]{3})(?:[=_]X|=|_D| CURNCY)?"),
)
FRED_COUNTRIES = {
    "US": "USD",
    "EU": "EUR",
    "UK": "GBP",
    "JP": "JPY",
    "SZ": "CHF",
    "CA": "CAD",
    "AL": "AUD",
    "NZ": "NZD",
    "SD": "SEK",
    "NO": "NOK",
    "DN": "DKK",
    "CH": "CNY",
    "HK": "HKD",
    "SI": "SGD",
    "KO": "KRW",
    "TA": "TWD",
    "IN": "INR",
    "TH": "THB",
    "MA": "MYR",
    "SL": "LKR",
    "MX": "MXN",
    "BZ": "BRL",
    "VZ": "VES",
    "SF": "ZAR",
}
# Roughly how many units a dollar has bought since 2000: enough to tell a rate from its inverse.
UNITS_A_DOLLAR = {
    **dict.fromkeys(("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 1),
    **dict.fromkeys(("SEK", "NOK", "DKK", "CNY", "HKD"), 7),
    "PLN": 4,
    "MXN": 15,
    "ZAR": 12,
    "CZK": 23,
    "INR": 60,
    "JPY": 120,
    "CLP": 700,
    "KRW": 1200,
}
ECB_FILE = "eurofxref"


def vendor_of(labels: Iterable[str]) -> Vendor:
    """The vendor whose header this is, or `UNKNOWN`."""
    return _vendor_of(tuple(labels))


@lru_cache(maxsize=64)
def _vendor_of(labels: tuple[str, ...]) -> Vendor:
    words = set(map(plain, labels))
    for vendor in VENDORS:
        if not words.issuperset(vendor.signature.split()):
            continue
        in_capitals = set(vendor.signature.upper().split()) <= set(labels)
        beside_dates = bool(words & {"", *DATE})
        if not (vendor.terse and in_capitals and beside_dates):
            return vendor
    return UNKNOWN
