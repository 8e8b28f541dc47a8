// Package http holds the OpenAPI description of Rubicon's HTTP interface, which every node serves.
// Beside it are examples in curl, Python and Node.
package http

import _ "embed"

// OpenAPI is the text of openapi.yaml.
//
//go:embed openapi.yaml
var OpenAPI string
