# Settings for cnfgw. `cnfgw serve --help` lists them all. Remove the # before a
# setting to use it. A relative path is relative to this file.

# The CUCM publisher, and an application user with the roles "Standard AXL API
# Users" and "Standard AXL Read Only API Access". The gateway does not start
# until axl-url is set.
#axl-url: cucm.example.com
axl-user: cnfgw
axl-password-file: axl.password

# Unless the system trusts CUCM's certificate, give the fingerprint that
# `cnfgw doctor` prints, or set axl-ca-file to the certificate of its issuer.
#axl-fingerprint: AB:CD:EF

# Keep a copy of these types, so that changes have names and old values. Loading
# it costs CUCM one call for each object, at fetch-rate calls a second.
# 'cnfgw types' lists the types, and the groups all and dialplan.
#track: [Phone, User, Line]
#fetch-rate: 5

# The default is 127.0.0.1:8080. Beyond loopback, TLS and auth turn on.
#listen: ":8443"

# The name that clients use. It goes into the self-signed certificate, which
# tls-cert and tls-key replace with your own.
#host: cnfgw.example.com

# Bearer tokens, as lines of NAME TOKEN. CUCM's own accounts work without it.
#token-file: tokens

# The service can write only in this folder and /var/log/cnfgw. The store holds secrets.
store: /var/lib/cnfgw/cnfgw.db
#retention: 30d

# Where to send changes: a webhook, Kafka, NATS, a chat or email. See
# docs/destinations.md. Make the secret with: echo whsec_$(openssl rand -base64 32)
#destinations:
#  - name: cmdb
#    kind: webhook
#    url: https://cmdb.example.com/hooks/cucm
#    secret-file: cmdb.secret
#    types: [Phone]

#log-format: json

# A line for each request. See access-log.md for its rotation.
#access-log: /var/log/cnfgw/access.log

# A proxy or a balancer that may say what a caller's address is. See proxies.md.
#trusted-proxy: [10.0.0.7]
