"""What vendors and people call their columns, in `plain` form. Earlier words in a list are preferred."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def plain(label: str) -> str:
    """A label without case, accents, punctuation, numbering or a unit in brackets: "Adj. Close ($)" is "adjclose"."""
    bare = re.sub(r"^\d+\. |(?<=.)[(\[].*?[)\]]", "", label.strip())
    return "".join(c for c in unicodedata.normalize("NFKD", bare.casefold()) if c.isalnum() or c == "%")


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE = _words(
    "date dates tradedate tradingdate pricedate datadate observationdate caldt dlycaldt mthcaldt datetime timestamp "
    "fecha data datum asof asofdate day dia month mes period periodo week year time dt yyyymm yyyymmdd 日付 日期 дата"
)
ANNOUNCED = _words("announced announcedon announceddate announcedate announcementdate dateannounced announcement")
YEAR = _words("year yr yyyy ano anio jahr annee anno")
QUARTER = _words("quarter qtr trimestre quartal")
MONTH = _words("month mo mm mes monat mois mese")
DAY = _words("day dd dia tag jour giorno")
SYMBOL = _words(
    "symbol ticker symbols tickers tickersymbol stocksymbol holdingticker issuerticker emittententicker "
    "symbolcusip symbolisin symboolisin tickerisin tic sym simbolo ativo activo asset instrument ric isin permno "
    "cusip sedol"
)
# These name a symbol column only when nothing better does.
LOOSE_SYMBOL = _words("code codigo security stock share fund name stockname nombre nome company series variable id")
# These stay with a security when its ticker changes. Compustat's `gvkey` is a company, and `iid` one of its issues.
PERMANENT_ID = _words("permno lpermno permaticker gvkey compositefigi figi")
FIELD = _words("field variable item attribute datatype metric")
# In a table of scores: the column that names each row's score, and those that hold numbers but no score.
SCORE_NAME = _words("score scorename factor factorname signal signalname indicator measure")
IDENTIFYING = SYMBOL + PERMANENT_ID + _words("id iid permco cik code year quarter month day yyyymm yyyymmdd")
UNADJUSTED = _words("unadjustedclose rawclose closeunadj")
TOTAL_RETURN = _words("ret dlyret mthret totalreturn totret")
ADDED = _words("add added adds addition additions addedticker addedtickers tickeradded addedsymbol joined join in")
REMOVED = _words(
    "remove removed removal removals delete deleted deletion deletions removedticker removedtickers tickerremoved "
    "removedsymbol drop dropped left leave out"
)
START = _words("start startdate from datefrom fromdate added dateadded begin entry joined since inicio desde")
END = _words("end enddate to dateto todate thru removed dateremoved exit left until ending fin fim hasta")
INDEX = _words("index indexname indexid indexcode benchmark fund fundticker etf portfolio")
GROUP = _words("group sector gicssector setor grupo sectorname industry industria category assetclass region country")
QUANTITY = _words(
    "shares quantity qty units sharesheld sharesparvalue sharepar position cantidad quantidade aantal anzahl quantite "
    "quantita acciones nominale holding holdings amount"
)
# The other columns of statements, of positions and of trades.
STATEMENT = {
    "account": _words("account accountnumber accountno accountid clientaccountid accountname accountnamenumber acct"),
    "name": _words(
        "description name investmentname securityname securitydescription company product produkt producto produit "
        "prodotto"
    ),
    "class": _words("assetclass securitytype assettype assetcategory classofshares anlageklasse"),
    "issue": _words("isin cusip sedol exchange"),
    "detail": _words("datadiscriminator levelofdetail"),
    "currency": _words("currency currencyprimary"),
    "price": _words(
        "price lastprice shareprice closeprice markprice marketprice currentprice mark last close closing slotkoers "
        "schlusskurs cloture ultimo precio kurs fillprice tradeprice tprice executionprice"
    ),
    "value": _words("marketvalue mktval currentvalue totalvalue positionvalue markvalue endingvalue marktwert value"),
    "weight": _words("weight weight% %weight weighting %ofnetassets %offund %offunds percentageoffund gewichtung"),
    "acquired": _words("acquired acquireddate dateacquired acquisitiondate opendate opendatetime purchasedate"),
    "cost": _words("cost costbasis costbasistotal totalcost totalcostbasis costbasismoney basis"),
    "unit_cost": _words("costshare costpershare costbasispershare unitcost costprice pricepaid averagecostbasis"),
    "as_of": _words("asof asofdate reportdate cobdate date"),
    "action": _words("action side buysell transactiontype transaction activity"),
}
# The columns of an account's history. A label is looked up without the currency that it may end in.
HISTORY = {
    "date": _words(
        "tradedate rundate activitydate date datetime transactiondate executiondate tradedatetime exectime filledtime "
        "executiontime transactiontime dateandtime timestamp datum handelsdag handelstag data dataoperazione fecha "
        "fechadeoperacion datedetransaction dateoperation datedoperation time processdate effectivedate"
    ),
    "sold": _words("datesold saledate closeddate dateclosed closedate"),
    "settled": _words("settledate settlementdate valuedate datedereglement reportdate placedtime"),
    "time": _words("time tradetime executiontime datetime tijd zeit uhrzeit hora heure ora"),
    "account": ("accountnumber", *STATEMENT["account"], *_words("konto depot portefeuille compte cuenta conto")),
    "symbol": (
        *SYMBOL[: SYMBOL.index("asset")],
        *_words("instrumentsymbol securitysymbol symbole stockcode instrumentcode"),
        *SYMBOL[SYMBOL.index("asset") :],
        *_words("isincode codeisin instrumentisin securityisin identifier assetid securityid wkn"),
    ),
    "loose_symbol": _words("code codigo security stock share fund"),
    "shares": _words(
        "filled filledqty filledquantity shares quantity qty units noofshares numberofshares sharequantity "
        "assetquantity unitquantity cantidad quantidade aantal antal antall anzahl stuck quantite quantita acciones "
        "nominale numero volume"
    ),
    "price": _words(
        "avgprice averageprice avgfillprice fillprice price tradeprice tprice executionprice unitprice priceshare "
        "pricepershare shareprice priceperunit assetprice unitcost koers kurs cours prix precio preco prezzo "
        "quotazione lastprice last closeprice close"
    ),
    # The movement of cash, fees and all; then an amount that may be before or after fees; then one before them;
    # then a value, which may be any of these.
    "net": _words(
        "netamount netcash nettotal netcashamount cashflow netproceeds adjproceeds totalproceeds netvalue net "
        "nettobetrag mutatie variation variacion variazioni anderung change mouvements cashamount"
    ),
    "amount": _words(
        "amount total totalamount transactionamount totaal gesamt totale betrag bedrag belopp belop montant "
        "montantdeloperation importe importo importoeuro"
    ),
    "gross": _words("proceeds grossamount principalamount principal trademoney consideration tradevalue grossvalue"),
    "value": _words("totalvalue totaltradevalue value waarde wert valor"),
    "debit": _words("debit debits moneyout paidout"),
    "credit": _words("credit credits moneyin paidin"),
    "balance": _words("balance cashbalance cashbalanceamount runningbalance netcashbalance saldo solde"),
    "tax": _words("withholdingtax tax taxes taxwithheld steuern belasting"),
    "accrued": _words("accruedinterest stuckzinsen"),
    "rate": _words(
        "exchangerate fxrate conversionrate currencyrate wisselkoers wechselkurs valutakurs vaxlingskurs tauxdechange"
    ),
    "gain": _words(
        "gain adjustedgainloss gainloss realizedgain realisedgain realizedgainloss realizedpl fifopnlrealized "
        "realizedgains adjgain"
    ),
    "acquired": (*STATEMENT["acquired"], "openeddate"),
    "basis": _words("adjustedcostbasis costbasis basis totalcostbasis adjcost"),
    "cost": _words("cost costs"),
    "currency": _words(
        "accountcurrency transactioncurrency transaktionsvaluta deviseducompte valutamutatie settlementcurrency "
        "currency currencyprimary ccy wahrung devise divisa moneda valuta"
    ),
    "price_currency": _words(
        "pricecurrency instrumentcurrency assetcurrency instrumentvaluta deviseduprix valutakoers tradecurrency"
    ),
    "fee_currency": _words("ibcommissioncurrency commissioncurrency feecurrency"),
    "action": _words(
        "side buysell action transcode transactiontype transtype transaction activitytype activity transactionsubcode "
        "subtype recordtype transactioncode type tradetype event operation direction category "
        "typavtransaktion transaktionstyp "
        "transaksjonstype transactietype typemutatie typ typedetransaction tipooperazione tipo"
    ),
    "description": _words(
        "transactiondescription transactiondetails description1 description details comment omschrijving beschreibung "
        "descripcion descrizione memo narrative"
    ),
    "name": (*STATEMENT["name"], *_words("assetname holdingname stockname naam description2")),
    "class": (*STATEMENT["class"], "instrumenttype"),
    "detail": STATEMENT["detail"],
    "status": _words("status orderstatus state"),
    "right": _words("callput putcall callorput"),
    "id": _words("id tradeid executionid execid ibexecid transactionid fillid"),
}
# A column of fees has one of these in its label, and none of the others.
FEES = re.compile(
    r"fees?$|^fees?|feeamount|commission|^comm$|^brokerage$|charges$|salescharge|stampduty|transactiontax|levy|kosten|"
    r"gebuhr|avgift|provision|courtage|frais|comision|costes|^gst$"
)
NOT_FEES = re.compile(r"currency|bps|%|rate|type|account")
# Columns of a few short words that are never a trade's side.
NOT_A_SIDE = _words(
    "exchange venue market broker note notes strategy sector country tag trader ordertype accounttype source term"
)
# "Value in EUR", in the account's currency, beside a value in the listing's.
ACCOUNT_VALUE = re.compile(r"(value|waarde|wert|valor|valore|valeur|montant)(in|en|em)[a-z]{3}")

_FIELDS = {
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjcloseprice "
    "adjustedcloseprice adjustedclosingprice closingpriceadjusted cierreajustado precioajustado cierreajus "
    "fechamentoajustado precoajustado totreturnindexgrossdvds totalreturnindex",
    "close": "close closelast closeprice closingprice closing pxlast pxclose lastclose unadjustedclose rawclose "
    "closeunadj cierre preciodecierre fechamento precodefechamento schluss schlusskurs "
    "cloture chiusura 終値 收盘 收盘价",
    "price": "price prices last lastprice prc px nav settle settlement ultimo precio precios preco cotacao "
    "navpershare netassetvalue unitprice shareprice cotizacion kurs zuletzt dernier cours prezzo",
    "open": "open openprice pxopen apertura abertura eroffnung eroffnungskurs erster ouverture ouv 始値 开盘",
    "high": "high highprice pxhigh maximo maxima hoch plushaut massimo 高値 最高",
    "low": "low lowprice pxlow minimo minima tief plusbas 安値 最低",
    "volume": "volume vol pxvolume volumen sharestraded totaltradedquantity stuecke 出来高 成交量",
    "dividend": "dividend dividends dividendamount divcash div exdividend exdividends cashdividend dividendo "
    "dividendos",
    "split": "split splits stocksplits stocksplit splitcoefficient splitfactor splitratio",
    "return": "return returns ret totret totalreturn dailyreturn monthlyreturn simplereturn retorno rentabilidad "
    "rentabilidade change% %change %var var%",
    "log_return": "logreturn logreturns logret retornologaritmico",
    "shares": "shares sharesoutstanding outstandingshares sharecount acciones sharesheld sharesparvalue sharepar",
    "market_cap": "marketcap mktcap mcap cap marketcapitalization marketcapitalisation curmktcap marketvalue",
    "rate": "rate yield interestrate tasa taxa",
    "value": "value values valor level forecast",
    "weight": "weight weights targetweight",
    "other": "change adjopen adjhigh adjlow adjvolume capitalgains turnover openint openinterest vwap bid ask",
}
_FIELD_OF = {word: field for field, words in _FIELDS.items() for word in words.split()}

# "Close (adjusted)", "Close adj. for dividends", or Economatica's "Fechamento ajust p/ prov Em moeda orig".
_ADJUSTED_LAST = re.compile(r"(close|price|closeprice|cierre|fechamento)(adj|adjusted|ajust|ajustado)($|for|pprov)")

CURRENCIES = (
    "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|BRL|MXN|CLP|COP|PEN|ARS|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|ZAR|TRY"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|\W+|{CURRENCIES}|units?|points|pts|percent|index|number|text|currency", re.I)
CASH = re.compile(
    r"[-$]?cash[-$]?|cash (&|and) .*|cash balance|cash_[a-z]{3}|[a-z]{3}[ _]cash|cash/.*|pending activity", re.I
)
# Of asset classes.
NOT_A_STOCK = re.compile(
    r"cash|money market|geldmarkt|futures?\b|\bfx\b|forward|swap|collateral|currency|reserves", re.I
)
TOTAL = re.compile(r"((sub|grand |account |portfolio )?total(s|es)?|sum|suma|soma|average|mean|promedio)\W*", re.I)


@lru_cache(maxsize=4096)
def field_of(label: str) -> str | None:
    """What a column holds, such as "close", if its label says."""
    word = plain(label)
    # Copied from Yahoo's page, these two labels run on into their footnotes.
    if footnoted := re.match(r"(adjclose)adjustedclose|(close)closeprice", word):
        return _FIELD_OF[footnoted[1] or footnoted[2]]
    if _ADJUSTED_LAST.match(plain(re.sub(r"[()]", "", label))):
        return "adjusted"
    if word.startswith("fechamentonaoaj"):
        return "close"
    if word.endswith("change") and "%" in label:
        word += "%"
    return _FIELD_OF.get(word) or _FIELD_OF.get(word.strip("%"))


def is_unit(label: str) -> bool:
    """Whether a cell only gives a unit, such as "(USD)" or "percent"."""
    return bool(_UNIT.fullmatch(label))


def first_named(labels: list[str], words: tuple[str, ...]) -> int | None:
    """The position of the label that matches the earliest of `words`."""
    plain_labels = [plain(label) for label in labels]
    for word in words:
        if word in plain_labels:
            return plain_labels.index(word)
    return None
