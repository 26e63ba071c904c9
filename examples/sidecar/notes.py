#!/usr/bin/env python3
"""A shared list of notes, with synql running beside it: notes.py FILE [INVITATION] [-- FLAGS OF SERVE]

Type a line to add a note, or /invite to let another machine join. The program reads and writes
its file with Python's own sqlite3, as it would without synql, and draws again when an event says so.
"""

import json
import os
import queue
import sqlite3
import subprocess
import sys
import threading

SYNQL = os.environ.get("SYNQL", "synql")


class SynqlError(Exception):
    pass


def synql(*args):
    """Runs a command to its end, and returns what it prints."""
    done = subprocess.run([SYNQL, *args, "--json"], stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8")
    if done.returncode != 0:
        raise SynqlError(done.stderr.strip())
    return json.loads(done.stdout)


def open_replica(path, invitation):
    if invitation and not os.path.exists(path):
        synql("clone", invitation, path)
    db = sqlite3.connect(path, timeout=15, isolation_level="IMMEDIATE")
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("CREATE TABLE IF NOT EXISTS note (id INTEGER PRIMARY KEY, body TEXT)")
    synql("init", path)  # it does nothing to a file that is a replica already
    return db


def forward(lines, parse, inbox):
    """Puts each line into the inbox, and then None, so that one thread does all the work."""
    def run():
        for line in lines:
            inbox.put(parse(line))
        inbox.put(None)
    threading.Thread(target=run, daemon=True).start()


def draw(db, members, conflicts, notice):
    online = sorted(member["name"] for member in members.values() if member["connected"])
    lines = [f"  - {body}" for body, in db.execute("SELECT body FROM note ORDER BY id")]
    lines += [f"Online: {', '.join(online) or 'nobody else'}. Conflicts: {conflicts}.", notice]
    print("\033[2J\033[H" if sys.stdout.isatty() else "", end="")
    for line in filter(None, lines):  # other members wrote these, so none may act on the terminal
        print("".join(c if c.isprintable() else "?" for c in line))
    sys.stdout.flush()


def main(path, invitation=None, *, flags=()):
    db, inbox = open_replica(path, invitation), queue.Queue()
    # The pipe to its standard input closes however this program ends, so synql never outlives it.
    # --eager suits a program that begins its writes IMMEDIATE and waits for locks, as this one does.
    child = subprocess.Popen([SYNQL, "serve", path, "--json", "--until-stdin-closes", "--eager", *flags],
                             stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, encoding="utf-8")
    forward(child.stdout, json.loads, inbox)
    forward(open(sys.stdin.fileno(), closefd=False), lambda line: {"event": "typed", "text": line.strip()}, inbox)

    members, conflicts, notice = {}, 0, "Type a note, or /invite."
    for event in iter(inbox.get, None):
        kind = event["event"]
        if kind == "member":
            members[event["member"]["id"]] = event["member"]
        elif kind == "conflict":
            conflicts = event["count"]
        elif kind == "error":
            notice = event["error"]
        elif kind == "typed" and event["text"] == "/invite":
            try:
                notice = "Invitation: " + synql("invite", path)["invitation"]
            except SynqlError as error:
                notice = str(error)
        elif kind == "typed" and event["text"]:
            with db:
                db.execute("INSERT INTO note (body) VALUES (?)", (event["text"],))
        draw(db, members, conflicts, notice)  # for "changed" there is nothing else to do
    child.stdin.close()
    return child.wait()


if __name__ == "__main__":
    cut = (sys.argv + ["--"]).index("--")
    if cut not in (2, 3):
        sys.exit(__doc__)
    try:
        sys.exit(main(*sys.argv[1:cut], flags=sys.argv[cut + 1:]))
    except (SynqlError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
