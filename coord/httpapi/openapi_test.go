package httpapi_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	spec "rubicon/clients/http"
	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

var (
	openAPI = sync.OnceValue(func() *openapi3.T { return must(openapi3.NewLoader().LoadFromData([]byte(spec.OpenAPI))) })
	// router validates the file as it is made.
	router = sync.OnceValue(func() routers.Router { return must(legacy.NewRouter(openAPI())) })
)

func conformsToOpenAPI(r reply) error {
	request := r.Request.Clone(context.Background())
	request.URL.Scheme, request.URL.Host = "", ""
	route, _, err := router().FindRoute(request)
	if err != nil {
		if r.StatusCode == http.StatusNotFound || r.StatusCode == http.StatusMethodNotAllowed || r.Request.Method == http.MethodHead {
			return nil
		}
		return err
	}
	if r.StatusCode < http.StatusBadRequest && route.Operation.Responses.Status(r.StatusCode) == nil {
		return fmt.Errorf("status %d is not described", r.StatusCode)
	}
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
		Status:                 r.StatusCode, Header: r.Header,
	}
	return openapi3filter.ValidateResponse(context.Background(), input.SetBodyBytes(r.body))
}

func TestOpenAPICheckCanFail(t *testing.T) {
	a, _, _, name := shared(t)
	r := a.post(acquire, `{"name":%q}`, name).ok()
	for _, wrong := range [][2]string{{`"lease"`, `"leash"`}, {`"token":`, `"token":-`}} {
		altered := r
		altered.body = []byte(strings.Replace(string(r.body), wrong[0], wrong[1], 1))
		if conformsToOpenAPI(altered) == nil {
			t.Errorf("%s passes for a grant", altered.body)
		}
	}
}

func TestOpenAPIHasEveryRoute(t *testing.T) {
	var described []string
	for path, item := range openAPI().Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	slices.Sort(described)
	served := append(httpapi.Routes(), "GET /")
	slices.Sort(served)
	equal(t, "routes", strings.Join(described, ", "), strings.Join(served, ", "))
}

// The refusal of an unknown query parameter lists the known ones, which must be those of the file.
func TestOpenAPIHasEveryParameter(t *testing.T) {
	a, _, _, _ := shared(t)
	for path, item := range openAPI().Paths.Map() {
		for method, operation := range item.Operations() {
			if !strings.HasPrefix(path, "/v1/") {
				continue
			}
			var names []string
			for _, parameter := range operation.Parameters {
				names = append(names, parameter.Value.Name)
			}
			if names == nil {
				names = []string{"none"}
			}
			a.do(method, strings.Replace(path, "{id}", "x", 1)+"?colour=red", "").
				refused(api.CodeInvalid, `"colour"`, "takes "+strings.Join(names, ", ")+" in")
		}
	}
}

func TestOpenAPIHasEveryField(t *testing.T) {
	requests := []any{
		api.AcquireRequest{}, api.ReleaseRequest{}, api.HoldRequest{}, api.UpdateRequest{}, api.GrantLeaseRequest{}, api.Retry{},
		api.MemberChange{}, api.SessionRequest{}, api.ShowRequest{}, api.ListRequest{}, api.LeaseRequest{}, api.ListLeasesRequest{},
		api.Condition{}, api.PutKeyRequest{}, api.DeleteKeysRequest{}, api.AddKeyRequest{}, api.GetKeysRequest{}, api.TxnRequest{}, api.TxnOp{},
	}
	answers := []any{
		api.Grant{}, api.Released{}, api.Claim{}, api.Hold{}, api.Lock{}, api.LockPage{}, api.Lease{}, api.LeasePage{}, api.Error{},
		api.ErrorBody{}, api.Cluster{}, api.Member{}, api.Decisions{}, api.WatchMessage{}, api.Event{}, api.SessionMessage{},
		api.Queued{}, api.Lost{}, api.KeyEntry{}, api.KeyPut{}, api.KeysDeleted{}, api.KeyPage{}, api.Txn{}, api.TxnResult{},
		api.KeyWatchMessage{}, api.KeyEvent{}, api.LeaseKey{},
	}
	for i, value := range slices.Concat(requests, answers) {
		goType := reflect.TypeOf(value)
		always, required := map[string]bool{}, map[string]bool{}
		for _, field := range reflect.VisibleFields(goType) {
			if name, options, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
				always[name] = options == "" && i >= len(requests)
			}
		}
		if _, custom := value.(json.Marshaler); custom && i >= len(requests) { // it writes other bytes than text as base64
			for _, name := range []string{"key", "value"} {
				if always[name] {
					always[name], always[name+"_base64"] = false, false
				}
			}
		}
		schema := openAPI().Components.Schemas[goType.Name()]
		for _, part := range append(slices.Clone(schema.Value.AllOf), schema) {
			for name := range part.Value.Properties {
				required[name] = slices.Contains(part.Value.Required, name) && i >= len(requests)
			}
		}
		if !maps.Equal(always, required) {
			t.Errorf("%s has the fields %v, and its schema %v", goType.Name(), always, required)
		}
	}
}

func TestOpenAPIHasTheLimits(t *testing.T) {
	schemas := openAPI().Components.Schemas
	fields := schemas["AcquireRequest"].Value.Properties
	equal(t, "names", *fields["names"].Value.MaxItems, api.MaxNamesPerRequest)
	equal(t, "owner", *fields["owner"].Value.MaxLength, api.MaxOwner)
	equal(t, "value", *fields["value"].Value.MaxLength, api.MaxValue)
	equal(t, "new value", *schemas["UpdateRequest"].Value.Properties["value"].Value.MaxLength, api.MaxValue)
	equal(t, "semaphore", *fields["limit"].Value.Max, api.MaxHoldersPerLock)
	equal(t, "shortest request", fields["request"].Value.MinLength, api.MinRequestID)
	equal(t, "longest request", *fields["request"].Value.MaxLength, api.MaxRequestID)
	equal(t, "key", *schemas["Key"].Value.MaxLength, api.MaxKey)
	equal(t, "space", *schemas["Space"].Value.MaxLength, api.MaxSpace)
	equal(t, "conditions", *schemas["Conditions"].Value.MaxItems, api.MaxKeyOps)
	equal(t, "operations", *schemas["TxnOps"].Value.MaxItems, api.MaxKeyOps)
	equal(t, "page", *schemas["PageSize"].Value.Max, api.MaxPageSize)
}
