#!/bin/sh
# Installs the Debian packages that tests start, where that can be done without asking. Elsewhere those tests skip.
PATH="$PATH:/usr/sbin"
missing=""
command -v git >/dev/null || missing="$missing git"
command -v dbus-daemon >/dev/null || missing="$missing dbus-daemon"
command -v chromium >/dev/null || missing="$missing chromium"
command -v mosquitto >/dev/null || missing="$missing mosquitto"
ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || command -v initdb >/dev/null || missing="$missing postgresql"
[ -z "$missing" ] && exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo -n"
if command -v apt-get >/dev/null && $as_root true 2>/dev/null; then
    $as_root apt-get update -qq
    # Tests start their own servers. RUNLEVEL asks the packages not to start theirs.
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive RUNLEVEL=1 apt-get install -y -qq --no-install-recommends $missing && exit 0
fi
echo "Tests that need these Debian packages will be skipped:$missing"
