"""Orders in the columns of a broker's upload file. It is only written: nothing is sent anywhere."""

import re
from collections.abc import Mapping

import pandas as pd

from backtest.errors import StudyError
from backtest.live.accounts.precision import whole_if_possible
from backtest.live.journal.entries import UNNAMED
from backtest.market.currency import HUNDREDTHS
from backtest.market.market import Market
from backtest.settings.live import OrderLayout

BrokerLayout = str | OrderLayout
"""The name of a built-in layout, or a user's own."""

_BASKET_TRADER = OrderLayout(
    columns={
        "Action": "{side}",
        "Quantity": "{quantity}",
        "Symbol": "{symbol}",
        "SecType": "STK",
        "Exchange": "SMART",
        "Currency": "{currency}",
        "TimeInForce": "DAY",
        "OrderType": "MKT",
    }
)
_SHARE_CLASS = re.compile(r"^([A-Z]+)[-./]([A-Z])$")


def known_broker(name: str) -> str:
    """The name of a built-in layout, as given to `--broker`."""
    if name.lower() != "ibkr":
        raise StudyError(f"--broker: there is no layout '{name}'. Give ibkr, or your own columns under [live.broker]")
    return name.lower()


def quoted_currencies(market: Market) -> dict[str, str]:
    """The currency of each asset's prices, where it is known."""
    return {str(asset): code for asset, code in market.panel.conversion.currencies.dropna().items() if code}


def order_file(orders: pd.DataFrame, broker: BrokerLayout, date: object, currencies: Mapping[str, str]) -> pd.DataFrame:
    """The file's rows, for `orders` that may be placed, each with its `account`.

    An asset that is not in `currencies` is taken to be quoted in dollars.
    """
    # A broker puts an order without an account into its default one, so any name that is known is written.
    if set(orders["account"]) <= {UNNAMED}:
        orders = orders.drop(columns="account")
    if isinstance(broker, OrderLayout):
        layout = broker
    elif "account" in orders:
        layout = _BASKET_TRADER.model_copy(update={"columns": _BASKET_TRADER.columns | {"Account": "{account}"}})
    else:
        layout = _BASKET_TRADER

    rows = []
    for order in orders.to_dict("records"):
        fields = _fields(order, layout, currencies) | {"date": str(date)}
        if broker == "ibkr":
            fields |= _as_ibkr_spells(fields, has_alias=fields["symbol"] != order["asset"])
        rows.append([_cell(template, fields) for template in layout.columns.values()])
    return pd.DataFrame(rows, columns=list(layout.columns), dtype=object)


def _fields(order: dict, layout: OrderLayout, currencies: Mapping[str, str]) -> dict[str, object]:
    shares = whole_if_possible(order["shares"])
    return {
        "account": order.get("account", ""),
        "symbol": order.get("broker_symbol", order["asset"]),
        "side": layout.buy if shares > 0 else layout.sell,
        "quantity": abs(shares),
        "shares": shares,
        "price": round(order["price"], 6),
        "amount": round(abs(order["value"]), 2),
        "currency": currencies.get(order["asset"], "USD"),
        "reason": order.get("reason", ""),
    }


def _as_ibkr_spells(fields: dict[str, object], *, has_alias: bool) -> dict[str, object]:
    """A US share class follows a space, as in BRK B; and a currency is named by its major unit."""
    symbol = str(fields["symbol"])
    currency = str(fields["currency"])
    if currency == "USD" and not has_alias:
        symbol = _SHARE_CLASS.sub(r"\1 \2", symbol)
    return {"symbol": symbol, "currency": HUNDREDTHS.get(currency, currency)}


def _cell(template: str, fields: dict[str, object]) -> object:
    """A template with its fields filled in. A lone number stays one, so that its sign is not escaped as text."""
    lone = OrderLayout.FIELD.fullmatch(template)
    if lone:
        return fields[lone[1]]
    return OrderLayout.FIELD.sub(lambda found: str(fields[found[1]]), template)
