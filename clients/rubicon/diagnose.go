package rubicon

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

// setupError is a fault in how the way to a node is set up, which waiting will not mend.
type setupError string

func (e setupError) Error() string { return string(e) }

const (
	errNoWebsockets setupError = "a proxy on the way must pass websockets: in nginx, set proxy_http_version 1.1 and pass on the headers Upgrade and Connection"
	errWantsTLS     setupError = "it expects https: write https:// before the endpoint, and give its CA in Config.TLS (--ca-file) unless the system trusts it"
	errHasNoTLS     setupError = "it speaks plain http, not https: write http:// before the endpoint, or turn on TLS at the node"
)

func isSetup(err error) bool {
	_, ok := errors.AsType[setupError](err)
	return ok
}

// strangerError is an answer from something other than a node. Its words are not repeated.
type strangerError struct{ status int }

func (e *strangerError) Error() string {
	hint := "is this a node's client port?"
	if e.status >= http.StatusBadGateway {
		hint = "can the proxy reach the node?"
	}
	return fmt.Sprintf("HTTP status %d, and not from a Rubicon node: %s", e.status, hint)
}

// errorIn returns the error that a node put in a response, or what the response says about the way there.
func errorIn(response *http.Response) error {
	text, _ := io.ReadAll(io.LimitReader(response.Body, api.MaxBody)) // a part will do
	var body api.ErrorBody
	switch status := response.StatusCode; {
	case json.Unmarshal(text, &body) == nil && body.Error != nil && body.Error.Code != "":
		return body.Error
	case status == http.StatusBadRequest && strings.Contains(strings.ToLower(string(text)), "https"):
		return errWantsTLS
	case status == http.StatusProxyAuthRequired:
		return tunnelError(status)
	default:
		return &strangerError{status}
	}
}

// handshakeError is errorIn for a request for a websocket. A node that misses the upgrade was not passed it.
func handshakeError(response *http.Response) error {
	err := errorIn(response)
	if codeOf(err) == api.CodeInvalid && strings.Contains(err.Error(), "with a websocket client") || response.StatusCode == http.StatusUpgradeRequired {
		return errNoWebsockets
	}
	return err
}

// diagnose says what to do about a failure to connect.
func diagnose(err error) error {
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		advice := "give its CA in Config.TLS (--ca-file)"
		if _, ok := errors.AsType[x509.HostnameError](err); ok {
			advice = "use a host name that the certificate has, or issue one for this name"
		} else if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
			advice = "renew the certificate, or correct this machine's clock"
		}
		return setupError(fmt.Sprintf("its certificate is refused (%q): %s", refused.Err.Error(), advice))
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, http.ErrSchemeMismatch) {
		return errHasNoTLS
	}
	return rootCause(err)
}

// rootCause drops the layers of a network error that only repeat the address.
func rootCause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		return request.Err
	}
	return err
}
