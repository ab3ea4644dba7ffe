"""What brokers call the rows of an account's history, as data.

A word only suggests what a row is. The reader holds it against the row's figures, and warns of a word that is not here.
"""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple


class Activity(Enum):
    """What a broker's words say that a row is."""

    BUY = auto()
    SELL = auto()
    REINVESTMENT = auto()  # the dividend or the purchase: brokers use one word for both
    REDEMPTION = auto()  # a sale of a fund, or a bond that matures
    DIVIDEND = auto()
    INTEREST = auto()
    WITHHOLDING = auto()
    FEE = auto()
    TRANSFER = auto()  # of cash or of shares
    SPLIT = auto()
    CORPORATE_ACTION = auto()
    SWEEP = auto()
    CURRENCY_TRADE = auto()
    OPTION = auto()
    BALANCE = auto()


class Meaning(NamedTuple):
    """What one cell of a history says."""

    activity: Activity
    direction: int = 0  # 1 into the account and -1 out of it, where the words say which
    cancels: bool = False


def _pattern(*alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{'|'.join(alternatives)})(?![a-z])")


# The patterns are in lower case and without accents.
_BUY = _pattern(
    "buy|bought|bot|purchased?|cover|bto|btc|subscription(?! fee)|open position|kauf|sparplan|savings plan|(aan)?koop",
    "achat|compra|acquisto|kop|kopt|kjopt?|kjøpt?|køb|købt|osto|kupno|zakup|nakup",
)
_SELL = _pattern(
    "sell|sold|sld|sale|sto|stc|short$|position closed|verkauf|verkoop|vente|venta|venda|vende|vendita",
    "salj|salt|salg|solgt|myynti|sprzedaz|prodej",
)
# Not as in "tax-exempt dividend" and "pre-tax contribution", where the word only describes another payment.
_TAX = r"(?<!pre[- ])(?<!after[- ])(?<!before )(?<!net of )tax(es)?(?![- ](exempt|free|deferred|year))"
_CANCELS = _pattern(r"cancel(l?ed|lation)?|cxl|ca\.|storno|annul\w*|reversal|reversed|bust(ed)?")

# The first that matches counts, so that a "wire fee" is a fee and a "dividend tax" is a tax.
_OTHERS = {
    Activity.BALANCE: _pattern("^bal$|(opening|closing|starting|ending) (cash )?balance|^balance$|^cash balance at"),
    Activity.SWEEP: _pattern(
        "sweep (in|out|into|transfer)|^sweep$|cash sweep|core account|cash alternatives|flatex(degiro)? bank"
    ),
    Activity.CURRENCY_TRADE: _pattern(
        r"^forex|^fx (credit|debit|trade|deposit|withdrawal)|^fxt$|^currency (conversion|exchange)$",
        "^valuta (creditering|debitering)|^wahrungswechsel|^operation de change",
    ),
    Activity.OPTION: _pattern("^options?|^o(exp|asgn|exc?s)$|^expired$|^assigned$|^exchange or exercise$"),
    Activity.WITHHOLDING: _pattern(
        _TAX, r"withh[oe]ld\w*|dtax|nra|wht|\w*belasting|\w*steuern?|\w*skatt?|retenue|impots?|retencion|rit|ritenuta"
    ),
    Activity.FEE: _pattern(
        r"[ad]?fees?|commissions?|charges?|^gold$|\w*kosten|\w*gebuhr(en)?|\w*avgift|frais|comision|commissioni",
        "tarieven|courtage|bollo|taxe",
    ),
    Activity.SPLIT: _pattern(r"\w*splits?|splitsing|^sp[lr]$|fractionnement"),
    Activity.CORPORATE_ACTION: _pattern(
        "merger|merged|spin[- ]?off|cash in lieu|in lieu of frx|^(cil|mrgs|mrgc|soff|sdiv|sxch)$|tender(ed)?|reorg\\w*",
        "(name|symbol|ticker|cusip) change|stock (distribution|div|dividend)|^conversion|mandatory|liquidation|fusion",
        "corp(orate)? action",
    ),
    Activity.REINVESTMENT: _pattern(r"reinvest\w*|drip|^rei$"),
    Activity.REDEMPTION: _pattern("redemption|redeemed|matur(ed|ity)|rimborso"),
    Activity.DIVIDEND: _pattern(
        r"dividend\w*|[cm]?div|dvd|distributions?|cap(ital)? gains?|(payment|substitute income) in lieu|^[ls]cap$",
        "remboursement de capital|return of capital|ausschuttung|utdelning|utbytte|udbytte|osinko|provento|dywidenda",
    ),
    Activity.INTEREST: _pattern(
        r"interests?|m?int|coupon|(share|stock|securities) lending|^slip$|zinsen|rente|\w*ranta|interets?|intereses",
        "interessi|cedola",
    ),
    Activity.TRANSFER: _pattern(
        r"deposits?|withdraw\w*|transfer\w*|tfr|moneylink|wired?|funds (received|paid)|journal(ed)?|contr(ibution)?s?",
        r"ach|eft|acat[sio]?|rtp|rollover|check|cheque|top[- ]?up|^(cash )?(credit|debit)$|disbursement|cash (in|out)",
        "(client requested )?electronic funding|delivered|receipt|received|payment by|(ein|aus)zahlung|uberweisung",
        "(ein|aus)lieferung|storting|opname|onttrekking|overboeking|insattning|uttag|innskudd|uttak|depot|retrait",
        "virement|versement|cotisation|deposito|ingreso|retirada|bonifico|conferimento|prelievo|prelevement",
        "stock plan activity",
    ),
}
# Payments to and from others, whose names may hold any word.
_PAYMENT = _pattern(
    r"^(direct (debit|deposit)|bill pay(ment)?|(debit )?card (purchase|debit|payment)|check paid|atm)",
    r"^(normal|early|partial|premature|ira|required minimum) distr\w*",  # out of a retirement account
)
_OUT = _pattern(
    r"withdraw\w*|out|outgoing|paid|sent|debit|disbursement|delivered|(transferred|transfer) to|split close|acato",
    "margin interest|prelevement|bill pay(ment)?|card purchase|auszahlung|auslieferung|opname|onttrekking|uttag",
    r"uttak|retrait|retirada|prelievo|(normal|early|partial|premature|ira|minimum) distr\w*",
)
_IN = _pattern(
    r"deposits?|in|incoming|received|receipt|credit|contr(ibution)?s?|top[- ]?up|refund|rebate|split open|acati",
    "(transferred|transfer) from|einzahlung|einlieferung|storting|insattning|innskudd|depot|versement|cotisation",
    "deposito|ingreso|conferimento",
)
# Words of a column of types that leave open what the row is.
_VAGUE = re.compile(
    r"|-+|trades?|trd|orders?|stocks?|shares|equity|etf|security|securitytransactions|other|cash|margin|market|limit"
    r"|cash amount|corporate actions?|money movement|receive deliver|exchtrade|transactie|regular|normal|basic|fill"
)
_WORDS_BEFORE_A_SIDE = 2  # as in "Stop limit sell"


@lru_cache(maxsize=4096)
def meaning_of(cell: str) -> Meaning | None:
    """What a cell in a column of actions or types says, or None if no word of it is known."""
    text = _simplified(cell)
    cancels = bool(_CANCELS.search(text))
    if text in ("b", "s"):
        return Meaning(Activity.BUY if text == "b" else Activity.SELL)
    if _PAYMENT.match(text):
        return Meaning(Activity.TRANSFER, _direction(text), cancels)

    side = _side(text)
    if side is not None:
        return Meaning(side, cancels=cancels)
    for activity, pattern in _OTHERS.items():
        if pattern.search(text):
            return Meaning(activity, _direction(text), cancels)
    return None


def is_vague(cell: str) -> bool:
    """Whether a type, such as "Trade" or "Other", leaves open what its row is."""
    return bool(_VAGUE.fullmatch(_simplified(cell)))


def states_a_trade(cell: str) -> bool:
    """Whether a description is a side, alone or before a number, unlike the name BEST BUY or "sell in May"."""
    text = _simplified(cell).removeprefix("you ")
    side = _BUY.match(text) or _SELL.match(text)
    return side is not None and bool(re.match(r"( (short|to (open|close|cover)))?($| [-+.]?\d)", text[side.end() :]))


@lru_cache(maxsize=4096)
def _simplified(cell: str) -> str:
    text = " ".join(cell.casefold().replace("_", " ").split())
    if text.isascii():
        return text
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))


def _side(text: str) -> Activity | None:
    """The side that a text opens with. In "Deposit for a purchase" and "Sell fee", the other word counts."""
    found = [
        (match, side) for side, words in ((Activity.BUY, _BUY), (Activity.SELL, _SELL)) if (match := words.search(text))
    ]
    if not found:
        return None
    match, side = min(found, key=lambda each: each[0].start())
    before = _CANCELS.sub("", text[: match.start()])
    if len(before.split()) > _WORDS_BEFORE_A_SIDE or any(words.search(before) for words in _OTHERS.values()):
        return None
    return None if _OTHERS[Activity.FEE].fullmatch(text[match.end() :].strip()) else side


def _direction(text: str) -> int:
    return bool(_IN.search(text)) - bool(_OUT.search(text))
