"""What is known of each vendor, as data. The readers have no branch for any of them."""

import re

# Series of FRED and Yahoo that are interest rates in percent.
PERCENT_RATES = re.compile(r"DTB\d\w*|TB\dMS|DGS\d\w*|GS\d+|DFF|EFFR|FEDFUNDS|SOFR\w*|\^IRX|\^TNX")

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
ECB_FILE = "eurofxref"
