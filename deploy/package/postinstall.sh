#!/bin/sh
# Never starts the service, which needs settings first. An upgrade restarts it if it runs.
set -e
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
	systemctl try-restart cnfgw.service || true
fi
