#!/bin/sh
# Before unpacking, because /etc/cnfgw belongs to the group.
set -e
getent group cnfgw >/dev/null || groupadd --system cnfgw
getent passwd cnfgw >/dev/null ||
	useradd --system --gid cnfgw --home-dir /var/lib/cnfgw --no-create-home --shell /usr/sbin/nologin cnfgw
