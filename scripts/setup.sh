#!/bin/sh
# Install Debian packages, then .venv. Skips what is done. With `tests`, a browser too.
# With `python`, only .venv, which needs no root.
set -eu
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}

missing=
need() { # PACKAGE PROGRAM
    PATH="$PATH:/usr/sbin:/sbin" command -v "$2" >/dev/null || missing="$missing $1"
}
if [ "${1:-}" != python ]; then
    need mininet mnexec
    need openvswitch-switch ovs-vswitchd
    need etcd-server etcd
    need ethtool ethtool
    need iputils-ping ping
    need iperf iperf
    need iperf3 iperf3 # the tests' own traffic
    need iproute2 ip
    need net-tools ifconfig
    need nftables nft
    need busybox busybox # the tests' DHCP client and server
    need dnsmasq-base dnsmasq # the DHCP server of the site's test
    need traceroute traceroute
    need openssl openssl # the tests' certificates
    need git git
fi
# Ubuntu has Chromium only as a snap; there the tests of the report need one that you installed.
if [ "${1:-}" = tests ] && ! grep -qs '^ID=ubuntu' /etc/os-release; then need chromium chromium; fi
"$python" -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"

if [ -n "$missing" ]; then
    if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
        echo "setup: these Debian packages are missing:$missing" >&2
        echo "Run make as root on Debian or Ubuntu, or install their equivalents yourself." >&2
        exit 2
    fi
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
fi

# A virtual environment holds absolute paths, so a moved checkout needs a new one.
wanted="$(cat setup.py scripts/setup.sh | cksum) $PWD"
[ "$(cat .venv/installed 2>/dev/null)" != "$wanted" ] || exit 0

if [ "$(cut -d' ' -f3- .venv/installed 2>/dev/null)" != "$PWD" ]; then
    rm -rf .venv
    "$python" -m venv .venv
fi
pip=".venv/bin/python -m pip"
$pip install --quiet 'pip>=25.3' # for --build-constraint
echo 'setuptools<68' >.venv/ryu-build.txt # Ryu's set-up hooks break on later ones
$pip install --quiet --build-constraint .venv/ryu-build.txt ryu==4.34
# Last, so that our ryu-manager replaces Ryu's, which cannot start with a current eventlet.
PYTHONWARNINGS='ignore:Editable installation' $pip install --quiet --editable '.[dev]'
echo "$wanted" >.venv/installed
