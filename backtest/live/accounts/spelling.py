"""Symbols that a broker and the data may spell differently."""

import re

_EXCHANGE_CODE = re.compile(r"^[A-Z]+:|[. :][A-Z]{1,4}$|-USDT?$")


def spelled_alike(symbols: list[str], assets: list[str]) -> dict[str, str]:
    """The asset that each symbol may stand for: the same letters, perhaps with an exchange's code on one side."""

    def letters(symbol: str) -> str:
        return re.sub(r"[-./ ]", "", symbol).casefold()

    def without_exchange(symbol: str) -> str:
        return letters(_EXCHANGE_CODE.sub("", symbol))

    in_full = {letters(asset): asset for asset in assets}
    shortened = {without_exchange(asset): asset for asset in assets}
    twins = {}
    for symbol in symbols:
        twin = in_full.get(letters(symbol)) or shortened.get(letters(symbol)) or in_full.get(without_exchange(symbol))
        if twin:
            twins[symbol] = twin
    return twins


def how_to_alias(symbol: str, asset: str) -> str:
    return f'if they are one, say so under [data], with `aliases = {{ "{symbol}" = "{asset}" }}`'
