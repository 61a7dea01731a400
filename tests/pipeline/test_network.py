"""A whole run, traced in a network of loopback alone: it must name no other address."""

import ipaddress
import json
import re
import subprocess

from tests.helpers import QUICK_FLAGS
from tests.processes import OPDA, Command, need, unavailable

ADDRESS = re.compile(r'\{sa_family=AF_INET6?,[^}]*?(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"[^}]*\}')


def named_addresses(trace):
    """Those that are loopback, and the others. A name look-up counts as outward, even through a local resolver."""
    inside, outside = set(), set()
    for match in ADDRESS.finditer(trace):
        address = ipaddress.ip_address(match[1])
        address = getattr(address, "ipv4_mapped", None) or address
        (inside if address.is_loopback and "htons(53)" not in match[0] else outside).add(str(address))
    assert len(ADDRESS.findall(trace)) == trace.count("sa_family=AF_INET"), "an address was not understood"
    return inside, outside


def test_the_parser_on_a_written_sample():
    sample = """
    1 connect(3, {sa_family=AF_UNIX, sun_path="/tmp/x"}, 110) = 0
    1 connect(3, {sa_family=AF_INET, sin_port=htons(6379), sin_addr=inet_addr("127.0.0.1")}, 16) = 0
    2 bind(4, {sa_family=AF_INET6, sin6_port=htons(0), inet_pton(AF_INET6, "::ffff:127.0.0.2", &sin6_addr)}, 28) = 0
    2 bind(4, {sa_family=AF_INET6, sin6_port=htons(0), sin6_flowinfo=htonl(0), inet_pton(AF_INET6, "::", &sin6_addr)}
    3 bind(5, {sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("0.0.0.0")}, 16 <unfinished ...>
    3 sendto(5, ""..., 9, 0, {sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("192.0.2.1")}, 16) = -1
    3 connect(5, {sa_family=AF_INET, sin_port=htons(53), sin_addr=inet_addr("127.0.0.53")}, 16) = 0
    """
    assert named_addresses(sample) == ({"127.0.0.1", "127.0.0.2"}, {"::", "0.0.0.0", "192.0.2.1", "127.0.0.53"})


def test_a_run_names_only_loopback(tmp_path, monkeypatch):
    isolate = [need("unshare"), "--net", "--map-root-user"]
    if subprocess.run([*isolate, need("ip"), "link", "set", "lo", "up"]).returncode:
        unavailable("this user may not create a network namespace")
    # MLflow keeps quiet under CI and pytest, and our own switches are set here. A user has none of that.
    for name in (
        "CI",
        "GITHUB_ACTIONS",
        "PYTEST_CURRENT_TEST",
        "MLFLOW_DISABLE_TELEMETRY",
        "DO_NOT_TRACK",
        "RAY_USAGE_STATS_ENABLED",
    ):
        monkeypatch.delenv(name, raising=False)
    trace = [
        need("strace"),
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-s0",
        "-e",
        "trace=connect,bind,sendto,sendmsg",
        "-o",
        "trace",
    ]
    run = [OPDA, "run", "--dataset", "compas", "--controller", "opda", *QUICK_FLAGS, "--json", "--export", "model"]
    with Command([*isolate, "sh", "-c", 'ip link set lo up && exec "$@"', "-", *trace, *run], tmp_path) as command:
        assert json.loads(command.wait().stdout)["diagnosis"] == "healthy"
    inside, outside = named_addresses((tmp_path / "trace").read_text())
    assert "127.0.0.1" in inside and not outside
