"""Read a store, without its simulator, also while it is being written."""

from __future__ import annotations

import os

from distsamp.campaign import jobs
from distsamp.campaign.ledger import Ledger
from distsamp.campaign.result import Result, make_result
from distsamp.campaign.status import Status, make_status
from distsamp.errors import ConfigError
from distsamp.store.group import Store
from distsamp.store.place import locate


class Reader:
    """A read-only view of a store. Each call reads it afresh."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._address = locate(store)
        if Store(self._address).manifest() is None:
            raise self._absent()

    def result(self) -> Result:
        return make_result(self._load(Store(self._address)))

    def status(self) -> Status:
        """Also asks the batch system, if the campaign has been on one."""
        store = Store(self._address)
        # Before the runs are read: a writer that ends in between has then recorded its end.
        listed = jobs.listed(store)
        writer_alive = store.lock.seems_held()
        ledger = self._load(store)
        status = make_status(ledger, make_result(ledger), writer_alive or store.lock.seems_held())
        return jobs.explained(status, store, listed)

    def _load(self, store: Store) -> Ledger:
        if (ledger := Ledger.load(store)) is None:
            raise self._absent()
        return ledger

    def _absent(self) -> ConfigError:
        return ConfigError(f"There is no store at {self._address}; check the path.")


def open(store: str | os.PathLike[str]) -> Reader:
    """Open a campaign's store for its ``result()`` and its ``status()``."""
    return Reader(store)
