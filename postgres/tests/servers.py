"""A private PostgreSQL, and our shell as a server, both on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg

ROOT = Path(__file__).resolve().parents[2]
SHELL = ROOT / "target/debug/merged-index-cli"
# PostgreSQL refuses to run as root.
AS_USER = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}


def program(name):
    """Debian keeps the server's programs off the PATH."""
    return str(max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=name))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as own:
        return own.getsockname()[1]


def eventually(get, wanted=True, seconds=60):
    deadline = time.monotonic() + seconds
    while (got := get()) != wanted and time.monotonic() < deadline:
        time.sleep(0.05)
    assert got == wanted


class Reachable:
    def connect(self, **options):
        return psycopg.connect(self.conninfo, **{"autocommit": True, **options})

    def sql(self, text, *values):
        with self.connect() as connection:
            cursor = connection.execute(text, values or None)
            return cursor.fetchall() if cursor.description else None

    def value(self, text):
        return self.sql(text)[0][0]

    def psql(self, *commands, input=None):
        flags = [part for command in commands for part in ["-c", command]]
        done = subprocess.run(
            [program("psql"), "-X", "-v", "ON_ERROR_STOP=1", self.conninfo, *flags],
            input=input,
            check=False,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout


class Cluster:
    def __init__(self):
        self.folder, self.port = Path(tempfile.mkdtemp()), free_port()
        if AS_USER:
            os.chown(self.folder, 65534, 65534)
        self.data = self.folder / "data"
        self.run("initdb", "--username=test", "--auth=trust", "--encoding=UTF8", "--no-sync", "--locale=C")
        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": self.folder}
        self.configure(wal_level="logical", fsync="off", jit="off", timezone="UTC", **settings)
        self.start()

    def run(self, name, *arguments):
        command = [program(name), "-D", self.data, *arguments]
        subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.DEVNULL, **AS_USER)

    def configure(self, **settings):
        with open(self.data / "postgresql.conf", "a") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())

    def start(self):
        self.run("pg_ctl", "start", "-l", self.folder / "log")

    def kill(self):
        self.run("pg_ctl", "stop", "-m", "immediate")

    def remove(self):
        self.kill()
        shutil.rmtree(self.folder)


class Source(Reachable):
    def __init__(self, cluster, database):
        self.cluster, self.conninfo = cluster, f"host=127.0.0.1 port={cluster.port} user=test dbname={database}"


class Ours(Reachable):
    def __init__(self, folder):
        self.folder, self.process = folder, None
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        self.environment["HOME"] = str(folder)

    def shell(self, *arguments):
        command = [SHELL, "shop.db", "-q", "--format", "csv", *arguments]
        return subprocess.run(
            command, cwd=self.folder, env=self.environment, check=False, capture_output=True, text=True, timeout=120
        )

    def start(self, *flags):
        command = [SHELL, "shop.db", "--serve", "127.0.0.1:0", *flags]
        self.process = subprocess.Popen(
            command, cwd=self.folder, env=self.environment, stderr=subprocess.PIPE, text=True
        )
        line = next(line for line in self.process.stderr if line.startswith(("Listening", "Error")))
        assert line.startswith("Listening"), line
        self.port = int(line.split()[-1])
        self.conninfo = f"host=127.0.0.1 port={self.port} user=ada dbname=shop"
        return self

    def stop(self, how=signal.SIGKILL):
        if self.process is None:
            return None
        process, self.process = self.process, None
        process.send_signal(how)
        errors = process.communicate(timeout=60)[1]
        assert "panicked" not in errors, errors
        return process.returncode

    def status(self, column):
        return self.value(f"SELECT {column} FROM merged_index.subscriptions")
