// Package openapi embeds the OpenAPI document that buf generates. This is the
// one file under gen that is not generated.
package openapi

import _ "embed"

// RPCs describes, in JSON, the REST routes that stand for RPCs. The gateway's
// /openapi.json has its other routes too.
//
//go:embed cnfgw.swagger.json
var RPCs string
