version: "2"

run:
  relative-path-mode: cfg

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    # Imports point one way. Each rule lists the project's packages that a
    # folder's non-test code may import; cmd/cnfgw may import all.
    depguard:
      rules:
        queue:
          list-mode: lax
          files: ["${config-path}/queue/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/uuid
            - github.com/cnfgw/cnfgw/internal/secret
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/object
          deny: &project
            - pkg: github.com/cnfgw/cnfgw
              desc: imports point one way (see docs/architecture.md)
        server:
          list-mode: lax
          files: ["${config-path}/server/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/accesslog
            - github.com/cnfgw/cnfgw/internal/proxy
            - github.com/cnfgw/cnfgw/internal/passthrough
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/auth
            - github.com/cnfgw/cnfgw/internal/consumer
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/feed
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/port
            - github.com/cnfgw/cnfgw/internal/render
            - github.com/cnfgw/cnfgw/internal/filter
            - github.com/cnfgw/cnfgw/internal/query
            - github.com/cnfgw/cnfgw/internal/restquery
            - github.com/cnfgw/cnfgw/internal/route
            - github.com/cnfgw/cnfgw/internal/suggest
            - github.com/cnfgw/cnfgw/internal/webrpc
          deny: *project
        feed:
          list-mode: lax
          files: ["${config-path}/internal/feed/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/internal/axl
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/history
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/secret
            - github.com/cnfgw/cnfgw/internal/suggest
            - github.com/cnfgw/cnfgw/internal/uuid
          deny:
            - pkg: github.com/cnfgw/cnfgw
              desc: imports point one way (see docs/architecture.md)
            - pkg: net/http
              desc: a subscription knows no transport
            - pkg: google.golang.org/grpc
              desc: a subscription knows no transport
        deliver:
          list-mode: lax
          files: ["${config-path}/internal/deliver/*.go", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/sleep
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/feed
            - github.com/cnfgw/cnfgw/internal/object
          deny: *project
        destinations:
          list-mode: lax
          files: ["${config-path}/internal/deliver/*/**", "!${config-path}/internal/deliver/summary/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/internal/deliver
            - github.com/cnfgw/cnfgw/internal/testport
          deny: *project
        summary:
          list-mode: lax
          files: ["${config-path}/internal/deliver/summary/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/deliver$
            - github.com/cnfgw/cnfgw/internal/feed
            - github.com/cnfgw/cnfgw/internal/history
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/uuid
          deny: *project
        consumer:
          list-mode: lax
          files: ["${config-path}/internal/consumer/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/deliver
            - github.com/cnfgw/cnfgw/internal/feed
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/suggest
          deny: *project
        history:
          list-mode: lax
          files: ["${config-path}/internal/history/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/axl
            - github.com/cnfgw/cnfgw/internal/object
          deny: *project
        filter:
          list-mode: lax
          files: ["${config-path}/internal/filter/**", "!$test"]
          deny: *project
        query:
          list-mode: lax
          files: ["${config-path}/internal/query/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/axl
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/filter
            - github.com/cnfgw/cnfgw/internal/history
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/secret
            - github.com/cnfgw/cnfgw/internal/suggest
            - github.com/cnfgw/cnfgw/internal/uuid
          deny: *project
        render:
          list-mode: lax
          files: ["${config-path}/internal/render/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/gzipjoin
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/feed
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/secret
          deny: *project
        port:
          list-mode: lax
          files: ["${config-path}/internal/port/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/gzipjoin
            - github.com/cnfgw/cnfgw/internal/accesslog
            - github.com/cnfgw/cnfgw/internal/proxy
            - github.com/cnfgw/cnfgw/internal/route
          deny: *project
        webrpc:
          list-mode: lax
          files: ["${config-path}/internal/webrpc/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/gzipjoin
            - github.com/cnfgw/cnfgw/internal/port
          deny: *project
        gzipjoin:
          list-mode: lax
          files: ["${config-path}/internal/gzipjoin/**", "!$test"]
          deny: *project
        restquery:
          list-mode: lax
          files: ["${config-path}/internal/restquery/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/suggest
          deny: *project
        route:
          list-mode: lax
          files: ["${config-path}/internal/route/**", "!$test"]
          deny: *project
        passthrough:
          list-mode: lax
          files: ["${config-path}/internal/passthrough/**", "!$test"]
          deny: *project
        soapcompat:
          list-mode: lax
          files: ["${config-path}/soapcompat/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/uuid
            - github.com/cnfgw/cnfgw/internal/accesslog
            - github.com/cnfgw/cnfgw/internal/passthrough
            - github.com/cnfgw/cnfgw/internal/consumer
            - github.com/cnfgw/cnfgw/internal/route
            - github.com/cnfgw/cnfgw/internal/secret
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/axl
            - github.com/cnfgw/cnfgw/internal/auth
          deny: *project
        client:
          list-mode: lax
          files: ["${config-path}/client/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/gen
          deny: *project
        cli:
          list-mode: lax
          files: ["${config-path}/internal/cli/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/client
            - github.com/cnfgw/cnfgw/gen
            - github.com/cnfgw/cnfgw/internal/textfile
          deny: *project
        axl:
          list-mode: lax
          files: ["${config-path}/internal/axl/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/textfile
            - github.com/cnfgw/cnfgw/internal/pwstore
            - github.com/cnfgw/cnfgw/internal/uuid
          deny: *project
        ingest:
          list-mode: lax
          files: ["${config-path}/internal/ingest/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/uuid
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/axl
          deny: *project
        mirror:
          list-mode: lax
          files: ["${config-path}/internal/mirror/*.go", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/sleep
            - github.com/cnfgw/cnfgw/internal/scheduler
            - github.com/cnfgw/cnfgw/internal/uuid
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/suggest
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/axl
          deny: *project
        object:
          list-mode: lax
          files: ["${config-path}/internal/object/**", "!$test"]
          deny: *project
        replica:
          list-mode: lax
          files: ["${config-path}/internal/replica/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/sleep
            - github.com/cnfgw/cnfgw/queue
            - github.com/cnfgw/cnfgw/internal/store
          deny: *project
        store:
          list-mode: lax
          files: ["${config-path}/internal/store/*.go", "${config-path}/internal/store/storetest/**", "${config-path}/internal/store/pgtest/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/object
            - github.com/cnfgw/cnfgw/internal/store
            - github.com/cnfgw/cnfgw/internal/testport
            - github.com/cnfgw/cnfgw/queue
          deny: *project
        engines:
          list-mode: lax
          files: ["${config-path}/internal/store/sqlite/**", "${config-path}/internal/store/postgres/**", "${config-path}/internal/store/sqldb/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/sleep
            - github.com/cnfgw/cnfgw/internal/store/sqldb
            - github.com/cnfgw/cnfgw/queue
          deny: *project
        gateway:
          list-mode: lax
          files: ["${config-path}/internal/gateway/**", "!$test"]
          deny:
            - pkg: github.com/spf13
              desc: the wiring knows nothing of flags
            - pkg: github.com/cnfgw/cnfgw/internal/cli
              desc: imports point one way (see docs/architecture.md)
            - pkg: github.com/cnfgw/cnfgw/internal/simulator
              desc: imports point one way (see docs/architecture.md)
        auth:
          list-mode: lax
          files: ["${config-path}/internal/auth/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/accesslog
            - github.com/cnfgw/cnfgw/internal/pwstore
            - github.com/cnfgw/cnfgw/internal/fair
            - github.com/cnfgw/cnfgw/internal/suggest
            - github.com/cnfgw/cnfgw/internal/textfile
          deny: *project
        accesslog:
          list-mode: lax
          files: ["${config-path}/internal/accesslog/**", "!$test"]
          deny: *project
        proxy:
          list-mode: lax
          files: ["${config-path}/internal/proxy/**", "!$test"]
          deny: *project
        certs:
          list-mode: lax
          files: ["${config-path}/internal/certs/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/textfile
          deny: *project
        doctor:
          list-mode: lax
          files: ["${config-path}/internal/doctor/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/axl
          deny: *project
        config:
          list-mode: lax
          files: ["${config-path}/internal/config/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/passthrough
            - github.com/cnfgw/cnfgw/internal/suggest
            - github.com/cnfgw/cnfgw/internal/textfile
          deny: *project
        fair:
          list-mode: lax
          files: ["${config-path}/internal/fair/**", "!$test"]
          deny: *project
        sleep:
          list-mode: lax
          files: ["${config-path}/internal/sleep/**", "!$test"]
          deny: *project
        secret:
          list-mode: lax
          files: ["${config-path}/internal/secret/**", "!$test"]
          deny: *project
        uuid:
          list-mode: lax
          files: ["${config-path}/internal/uuid/**", "!$test"]
          deny: *project
        pwstore:
          list-mode: lax
          files: ["${config-path}/internal/pwstore/**", "!$test"]
          deny: *project
        scheduler:
          list-mode: lax
          files: ["${config-path}/internal/scheduler/**", "!$test"]
          allow:
            - github.com/cnfgw/cnfgw/internal/object
          deny: *project
        suggest:
          list-mode: lax
          files: ["${config-path}/internal/suggest/**", "!$test"]
          deny: *project
        fakeclock:
          list-mode: lax
          files: ["${config-path}/internal/fakeclock/**", "!$test"]
          deny: *project
        testport:
          list-mode: lax
          files: ["${config-path}/internal/testport/**", "!$test"]
          deny: *project
        textfile:
          list-mode: lax
          files: ["${config-path}/internal/textfile/**", "!$test"]
          deny: *project
        console:
          list-mode: lax
          files: ["${config-path}/internal/console/**", "!$test"]
          deny: *project
        simulator:
          list-mode: lax
          files: ["${config-path}/internal/simulator/**", "!$test"]
          deny: *project
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: strict
    presets:
      - std-error-handling
    rules:
      # Test helpers take parameters for the reader's sake, and close bodies in cleanups.
      - path: _test\.go
        linters: [bodyclose, unparam]

formatters:
  enable:
    - gofmt
    - goimports

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
