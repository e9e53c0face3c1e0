"""A mock of S3, moto, on loopback, whose requests can be made to fail.

It prints its port. Then each input line is a JSON rule, which replaces the last, and is answered
with the requests since the last. The rule "empty" also empties the bucket, "marker" stores an empty
object, and "upload" a database's manifests and runs. It ends with its input.
"""

import json
import logging
import random
import sys
import threading
import time
from pathlib import Path

from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server
from werkzeug.test import Client
from werkzeug.wrappers import Request, Response

s3, lock, chance = create_backend_app("s3"), threading.Lock(), random.Random(1)
rule, requests = {}, []


def refusal(status, code, request):
    # As S3 does, it echoes what it was sent.
    return Response(f"<Error><Code>{code}</Code><Message>{request.headers}</Message></Error>", status)


def fault_for(line):
    if not all(part in line for part in rule.get("having", [])) or rule.get("times", 1) == 0:
        return None
    if "times" in rule:
        rule["times"] -= 1
    return chance.choice(rule.get("faults", [None]))


@Request.application
def serve(request):
    line = f"{request.method} {request.full_path} {request.content_length}"
    # moto's own test and creation of a key are two steps.
    with lock:
        requests.append(line)
        fault = fault_for(line)
        if fault in ("throttle", "deny"):
            request.get_data()
            return refusal(*((503, "SlowDown") if fault == "throttle" else (403, "AccessDenied")), request)
        if fault == "ignore conditions":
            request.environ.pop("HTTP_IF_NONE_MATCH", None)
        reply = Response.from_app(s3, request.environ, buffered=True)
    time.sleep({"time out": 6, "slow line": 32}.get(fault, 0))
    if fault == "lose reply":
        return refusal(500, "InternalError", request)
    return refusal(403, "AccessDenied", request) if fault == "lose reply for good" else reply


logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, serve, threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
assert Client(s3).put("/bucket", headers={"Authorization": "dummy"}).status_code == 200
print(server.port, flush=True)
for line in sys.stdin:
    with lock:
        rule = json.loads(line)
        if rule.get("empty"):
            s3_backends[DEFAULT_ACCOUNT_ID]["aws"].buckets["bucket"].keys.clear()
        for file in Path(rule["upload"]).glob("[mr]*/*") if "upload" in rule else []:
            name = f"shop/db/{file.parent.name}/{file.name}"
            s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object("bucket", name, file.read_bytes())
        if "marker" in rule:
            s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object("bucket", rule["marker"], b"")
        print(json.dumps(requests), flush=True)
        requests.clear()
