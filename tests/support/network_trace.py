"""Which addresses a program and all its children bind, connect or send to, by strace."""

import ipaddress
import re
import shutil

from support.needs import need

CALLS = "connect,bind,sendto,sendmsg,sendmmsg"
ADDRESS = re.compile(r'sin6?_port=htons\((\d+)\)[^}]*?(?:inet_addr\(|AF_INET6, )"([^"]+)"')
DNS_PORT = 53


def traced(command, trace_file):
    need(shutil.which("strace"), "Install strace.")
    options = ["-f", "--seccomp-bpf", "-qq", "-e", f"trace={CALLS}", "-e", "signal=none"]
    return ["strace", *options, "-o", str(trace_file), *map(str, command)]


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def beyond_loopback(trace):
    """The offending lines. A name lookup counts, since a local resolver passes it on."""

    def offends(line):
        found = ADDRESS.findall(line)
        unreadable = len(found) < line.count("sa_family=AF_INET")
        return unreadable or any(int(p) == DNS_PORT or not is_loopback(host) for p, host in found)

    return [line for line in trace.splitlines() if offends(line)]
