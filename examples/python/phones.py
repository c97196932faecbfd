"""Keeps a SQLite table of phones equal to CUCM's. Usage: phones.py [ADDRESS [DATABASE]]"""

import sqlite3
import sys
import time

import grpc
from cnf.v1.change_pb2 import ACTION_REMOVE
from cnf.v1.change_service_pb2 import WatchChangesRequest, WatchChangesResponse
from cnf.v1.change_service_pb2_grpc import ChangeServiceStub

SCHEMA = """
CREATE TABLE IF NOT EXISTS phones (uuid TEXT PRIMARY KEY, name TEXT, description TEXT);
CREATE TABLE IF NOT EXISTS position (id INTEGER PRIMARY KEY, cursor TEXT);
INSERT OR IGNORE INTO position VALUES (1, '');
"""


def apply(db: sqlite3.Connection, batch: WatchChangesResponse) -> None:
    with db:  # One transaction, so that the rows and the cursor agree after any crash.
        if batch.initial_start:
            db.execute("DELETE FROM phones")
        for change in batch.changes:
            if change.action == ACTION_REMOVE:
                db.execute("DELETE FROM phones WHERE uuid = ?", (change.uuid,))
            elif change.HasField("object"):
                phone = change.object
                description = dict(phone.fields.items()).get("description", "")
                db.execute("REPLACE INTO phones VALUES (?, ?, ?)", (phone.uuid, phone.name, description))
        db.execute("UPDATE position SET cursor = ?", (batch.next_cursor,))


def main(address: str = "127.0.0.1:8080", database: str = "phones.db") -> None:
    db = sqlite3.connect(database)
    db.executescript(SCHEMA)
    gateway = ChangeServiceStub(grpc.insecure_channel(address, [("grpc.keepalive_time_ms", 30_000)]))
    while True:
        (cursor,) = db.execute("SELECT cursor FROM position").fetchone()
        try:
            # send_initial sends every phone first, but only if the cursor cannot be resumed from.
            for batch in gateway.WatchChanges(WatchChangesRequest(types=["Phone"], send_initial=True, cursor=cursor)):
                apply(db, batch)
                if batch.initial_done:
                    print("loaded every phone", flush=True)
                elif batch.changes:
                    print(f"applied a batch of {len(batch.changes)}", flush=True)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE:
                sys.exit(error.details())
            print(f"trying again: {error.details()}", file=sys.stderr)
            time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
