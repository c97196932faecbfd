version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  ignore_only:
    # GetObject returns the object itself.
    RPC_RESPONSE_STANDARD_NAME:
      - proto/cnf/v1/object_service.proto
breaking:
  use:
    - FILE
