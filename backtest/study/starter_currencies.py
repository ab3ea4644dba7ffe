"""The currency keys of a first study."""

from collections import Counter
from collections.abc import Callable

from backtest.market.currency import HUNDREDTHS
from backtest.study.toml_text import toml_value
from data_store import Dataset
from data_store.core import listed

# The usual currency of a listing, by Yahoo's suffix for its exchange. Only a suggestion: London also lists in dollars.
_SUFFIXES = {
    "EUR": "AS AT BR DE F HE IR LS MC MI PA VI",
    "GBp": "L",
    "CHF": "SW",
    "SEK": "ST",
    "NOK": "OL",
    "DKK": "CO",
    "PLN": "WA",
    "CAD": "TO V",
    "BRL": "SA",
    "MXN": "MX",
    "JPY": "T",
    "HKD": "HK",
    "CNY": "SS SZ",
    "INR": "BO NS",
    "KRW": "KS",
    "SGD": "SI",
    "AUD": "AX",
    "ZAc": "JO",
}
_BY_SUFFIX = {suffix: code for code, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}


def currency_keys(dataset: Dataset, asked: str | None, tell: Callable[[str], None]) -> list[str]:
    """Lines for `[data]`, where the series seem to differ in currency. With no exchange rates they are comments."""
    known = dataset.currencies.to_dict()
    unknown = [name for name in dataset.prices if name not in known]
    guessed = _by_suffix(unknown)
    if not (guessed or known):
        return [f"currency = {toml_value(asked)}  # the account's"] if asked else []
    if len(guessed) < len(unknown):
        guessed["*"] = _without_suffix(guessed, len(unknown))

    found = Counter([*known.values(), *guessed.values()])
    commonest = found.most_common(1)[0][0]
    if len(found) == 1 and (asked is None or asked.upper() == commonest.upper()):
        return []

    account = asked or HUNDREDTHS.get(commonest, commonest)
    lines = [f"currency = {toml_value(account)}  # the account's, into which all prices are converted"]
    if guessed:
        lines += ["# Guessed from the symbols, so check each. GBp is pence.", f"currencies = {toml_value(guessed)}"]

    if dataset.fx.empty:
        tell(
            f"warning: the prices seem to be in {listed(found)}, and the study does not convert them. Import them into "
            "a store, with exchange rates `--as fx`, and give `backtest init` that store."
        )
        return [line if line.startswith("#") else f"# {line}" for line in lines]

    message = f"Prices in {listed(found)} are converted to {account} (--currency)."
    if guessed:
        message += " Their currencies are guessed from the symbols: check `currencies` in the study."
    tell(message)
    return lines


def _by_suffix(symbols: list[str]) -> dict[str, str]:
    """The usual currency of each symbol that ends in an exchange's suffix."""
    guessed = {}
    for symbol in symbols:
        _, dot, suffix = symbol.rpartition(".")
        if dot and suffix in _BY_SUFFIX:
            guessed[symbol] = _BY_SUFFIX[suffix]
    return guessed


def _without_suffix(guessed: dict[str, str], symbols: int) -> str:
    """The currency of the other symbols: dollars, unless they are an index or a fund beside one exchange's stocks."""
    local = set(guessed.values())
    if len(local) == 1 and 2 * len(guessed) > symbols:
        return local.pop()
    return "USD"
