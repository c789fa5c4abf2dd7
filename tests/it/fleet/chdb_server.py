"""Puts today's ClickHouse engine, as chdb has it, behind as much of the HTTP interface as Inkling uses.

usage: chdb_server.py FOLDER. It prints its port, and ends when its input closes.
"""

import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from chdb.session import Session

FOLDER = Path(sys.argv[1])
SESSION = Session(str(FOLDER / "data"))
ONE_AT_A_TIME = threading.Lock()


def run(parameters: dict[str, str], body: bytes) -> bytes:
    insert = parameters.pop("query", None)
    # This one belongs to the HTTP interface. The engine must know all the others.
    parameters.pop("wait_end_of_query", None)
    for name, value in parameters.items():
        SESSION.query(f"SET {name} = {value}")
    if insert:
        (FOLDER / "rows").write_bytes(body)
        SESSION.query(insert.replace(" FORMAT ", f" FROM INFILE '{FOLDER}/rows' FORMAT "))
        return b""
    sql, is_binary, _ = body.decode().partition(" FORMAT RowBinary")
    result = SESSION.query(sql, "RowBinary" if is_binary else "TabSeparated")
    return result.bytes() if result is not None else b""


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        try:
            with ONE_AT_A_TIME:
                status, reply = 200, run(dict(parse_qsl(urlsplit(self.path).query)), body)
        except Exception as error:
            status, reply = 500, str(error).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(reply)))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_: object) -> None:
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
sys.stdin.read()
os._exit(0)
