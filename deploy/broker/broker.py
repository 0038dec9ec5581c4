#!/usr/bin/env python3
"""Runs a throwaway Apache Kafka broker on loopback, from the jars on Maven Central. Needs Java 17."""

import argparse
import fcntl
import hashlib
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = HERE.parents[1] / ".cache"
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
CLUSTER_ID = "dW5idW5jaC10aHJvd2F3YQ"
# Below the ports that the system gives to outgoing connections, one of which could come while Java starts.
SPARE_PORTS = range(20000, 32000)
# A short-lived broker beside other work: start quickly and stay small.
JAVA_OPTIONS = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


def require(program: str) -> str:
    path = shutil.which(program)
    if path is None:
        sys.exit(
            f"{program} is not installed. On Debian or Ubuntu: apt-get install default-jre-headless maven"
        )
    return path


def fetch() -> Path:
    """The folder of jars, downloaded once for each version of the pom."""
    pom = HERE / "pom.xml"
    jars = CACHE / f"kafka-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            print("Downloading Apache Kafka (45 MB)...", file=sys.stderr)
            partial = jars.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            options = ["-DincludeScope=runtime", f"-DoutputDirectory={partial}"]
            if subprocess.run([require("mvn"), "-q", "-B", "-f", pom, COPY_JARS, *options]).returncode:
                sys.exit("Maven could not download Kafka's jars; its messages are above.")
            partial.rename(jars)
    return jars


def bind(port: int) -> int:
    """The port if it is free, or any free one for 0."""
    for candidate in [port] if port else random.SystemRandom().sample(SPARE_PORTS, 100):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", candidate))
            except (OSError, OverflowError) as error:
                cause = f"can't listen on port {candidate}: {error}"
            else:
                return candidate
    sys.exit(cause)


def properties(port: int, folder: Path, more_listeners: list[str]) -> dict[str, object]:
    controller = f"127.0.0.1:{bind(0)}"
    listeners = ",".join([f"PLAINTEXT://127.0.0.1:{port}", *more_listeners])
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"{listeners},CONTROLLER://{controller}",
        "advertised.listeners": listeners,
        "log.dirs": folder / "data",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        "log.cleaner.dedupe.buffer.size": 8 * 2**20,
        # Records stamped with a past day's times would otherwise be deleted within minutes.
        "log.retention.ms": -1,
    }


def prepare(port: int, folder: Path, listeners: list[str], overrides: list[str]) -> list[str]:
    """Writes the settings, formats the storage if it is new, and returns the broker's command."""
    java = [require("java"), *JAVA_OPTIONS, "-cp", f"{fetch()}/*"]
    folder.mkdir(parents=True, exist_ok=True)
    settings = folder / "server.properties"
    lines = [f"{name}={value}" for name, value in properties(port, folder, listeners).items()]
    settings.write_text("\n".join([*lines, *overrides, ""]))
    if not (folder / "data" / "meta.properties").exists():
        arguments = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", str(settings)]
        if subprocess.run([*java, *arguments], stdout=subprocess.DEVNULL).returncode:
            sys.exit("Kafka could not format its storage. It needs Java 17 or later.")
    return [*java, "kafka.Kafka", str(settings)]


def run_until_stopped(command: list[str], port: int) -> int:
    with subprocess.Popen(command) as broker:
        try:
            while broker.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        print(f"Kafka is listening on 127.0.0.1:{port}. Ctrl-C stops it.", flush=True)
                        break
                time.sleep(0.2)
            return broker.wait()
        except KeyboardInterrupt:
            return 0
        finally:
            broker.kill()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=19092)
    parser.add_argument("--fetch", action="store_true", help="only download the jars into .cache/")
    parser.add_argument("--dir", type=Path, help="keep the data here, so that the broker can be restarted")
    parser.add_argument("--listener", action="append", default=[], metavar="NAME://HOST:PORT")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a broker setting")
    given = parser.parse_args()
    if given.fetch:
        fetch()
        return 0
    port = bind(given.port)
    if given.dir:
        command = prepare(port, given.dir.resolve(), given.listener, given.set)
        os.execv(command[0], command)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="unbunch-kafka-") as folder:
        return run_until_stopped(prepare(port, Path(folder), given.listener, given.set), port)


if __name__ == "__main__":
    sys.exit(main())
