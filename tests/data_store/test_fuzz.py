"""Any bytes give a table or a `DataError`."""

import gzip
import random
import re
from contextlib import suppress
from functools import partial

import pytest

from data_store import DataError, read_accounts, read_files, read_holdings, read_trades
from tests.data_store.samples import BROKER_CASES, CASES, walk
from tests.data_store.test_statements import ALL_ACCOUNTS, IBKR_LOTS, ISHARES, TRADES

KINDS = ("prices", "returns", "rate", "shares", "market-cap", "membership", "groups", "fx", "index-weights", "scores")
READERS = [*(partial(read_files, kind=kind) for kind in KINDS), read_holdings, read_trades]
CELLS = [
    *(
        b"",
        b"-",
        b"0",
        b"-1",
        b"1e999",
        b"1e-320",
        b"nan",
        b'"',
        b"\n",
        b"\n\n",
        b",",
        b";",
        b"\xff",
        b"\0",
        "²".encode(),
    ),
    *(b"date", b"symbol", b"Total", b"CASH", b"Header", b"2024-01-31", b"31/02/2024", b"Dec 10", b"5%", b"9" * 30),
]
TEXTS = [ALL_ACCOUNTS, IBKR_LOTS, ISHARES.format("Jan 31, 2024", 5), *TRADES.values(), walk(4).to_csv()]
TEXTS += ["date,close,adj close,dividend,split\n2024-01-15,10,5,0,1\n2024-01-16,5,5,0.1,2", "Date,USD\n2024-01-15,1.1"]
SAMPLES = [path.read_bytes() for path in sorted(CASES.rglob("*.*"))] + [text.encode() for text in TEXTS]
SAMPLES += [walk(4).to_parquet(), gzip.compress(walk(4).to_csv().encode(), mtime=0)]


def spoiled(content, rng):
    for _ in range(rng.randrange(4)):
        pieces = re.split(rb"([,\n])", content) if rng.random() < 0.7 else content.splitlines(keepends=True) or [b""]
        at = rng.randrange(len(pieces))
        changes = ([], [rng.choice(CELLS)], [rng.choice(CELLS)], [rng.choice(pieces)], [rng.randbytes(len(pieces[at]))])
        pieces[at : at + 1] = rng.choice(changes)
        content = b"".join(pieces[: None if rng.random() < 0.9 else at])
    return content


@pytest.mark.parametrize("seed", range(3))
def test_spoiled_files(write, seed):
    rng = random.Random(seed)
    for sample in SAMPLES:
        path = write(spoiled(sample, rng))
        for read in rng.sample(READERS, 5):
            with suppress(DataError):
                read(path)


@pytest.mark.parametrize("seed", range(3))
def test_spoiled_statements(write, seed):
    rng = random.Random(seed)
    for sample in sorted(BROKER_CASES.glob("*.csv")):
        path = write(spoiled(sample.read_bytes(), rng))
        with suppress(DataError):
            read_trades(path).summary()
        with suppress(DataError):
            read_accounts(path)
