package coord_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// What the replicated rules of any resource may import, and what a node's own side of one may.
var (
	forRules     = []string{"caesar", "coord/api", "coord/internal/machine"}
	forResources = append([]string{"membership", "coord/internal/replica"}, forRules...)
)

// layers lists what of this module each part may import, beside itself. The first part that matches a package counts.
var layers = []struct {
	part    string
	imports []string
}{
	{"caesar", nil},
	{"locks", nil},
	{"leases", nil},
	{"watch", []string{"locks", "caesar"}},
	{"membership", []string{"caesar/wire"}},
	{"persist", []string{"caesar/wire"}},
	{"coord/api", nil},
	{"coord/tcp", nil},
	{"coord/web", nil},
	// What carries operations knows no resource, a resource's replicated rules know nothing of the node that runs them,
	// and leases know nothing of what hangs on them.
	{"coord/internal/replica", []string{"caesar", "membership", "persist"}},
	{"coord/internal/machine", []string{"caesar"}},
	{"coord/internal/proposer", forResources},
	{"coord/internal/leasing/leaseops", append([]string{"leases"}, forRules...)},
	{"coord/internal/leasing", append([]string{"leases", "coord/internal/proposer"}, forResources...)},
	{"coord/internal/locking/lockops", append([]string{"locks", "leases", "coord/internal/leasing/leaseops"}, forRules...)},
	{"coord/internal/locking", append([]string{"locks", "leases", "watch", "coord/internal/leasing", "coord/internal/proposer"}, forResources...)},
	{"coord/internal/keys/mvcc", []string{"caesar/wire", "leases", "coord/api"}},
	{"coord/internal/keys/keyops", append([]string{"leases", "coord/internal/keys/mvcc", "coord/internal/leasing/leaseops", "coord/internal/locking/lockops"}, forRules...)},
	{"coord/internal/keys", append([]string{"leases", "coord/internal/leasing", "coord/internal/locking/lockops", "coord/internal/proposer"}, forResources...)},
	{"coord/internal/service", append([]string{"locks", "watch", "coord/internal/keys", "coord/internal/leasing", "coord/internal/locking", "coord/internal/proposer"}, forResources...)},
	// The engine knows no transport for clients.
	{"coord/internal/quarantine", []string{"membership", "persist", "coord/internal/replica"}},
	{"coord/internal/engine", append([]string{"persist", "coord/internal/mesh", "coord/internal/quarantine", "coord/internal/service"}, forResources...)},
	// A transport reaches the node through the gateway, which knows none of them.
	{"coord/internal/admission", []string{"coord/api"}},
	{"coord/internal/access", []string{"coord/api", "coord/internal/keys/mvcc", "coord/internal/reload"}},
	{"coord/internal/port", []string{"coord/api", "coord/tcp", "coord/internal/reload"}},
	{"coord/internal/gateway", []string{"coord/api", "coord/internal/access", "coord/internal/admission", "coord/internal/keys", "coord/internal/port", "coord/internal/service"}},
	{"coord/internal/etcdapi", []string{"coord/api", "coord/internal/access", "coord/internal/gateway", "coord/internal/keys", "coord/internal/port", "coord/internal/replica", "coord/internal/service"}},
	{"coord/httpapi", []string{"clients/http", "coord/api", "coord/tcp", "coord/internal/gateway", "coord/internal/port", "coord/internal/service"}},
	{"coord/sim", []string{"caesar", "locks", "leases", "watch", "membership", "persist", "coord"}},
	{"coord", []string{"caesar", "locks", "leases", "watch", "membership", "persist", "clients/http"}},
	{"clients/rubicon/rubicontest", []string{"clients/rubicon", "coord"}},
	{"clients", []string{"coord/api", "coord/tcp"}},
	{"cmd", []string{"clients", "coord", "caesar"}},
}

// A seed can replay these packages only while they keep away from the outside world.
var (
	deterministic = []string{
		"caesar", "locks", "leases", "coord/internal/machine", "coord/internal/replica",
		"coord/internal/leasing", "coord/internal/locking/lockops", "coord/internal/service",
		"coord/internal/keys/mvcc", "coord/internal/keys/keyops",
	}
	worldly = []string{"os", "net", "syscall", "context", "crypto/rand", "math/rand", "log"}
)

func within(pkg string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return pkg == part || strings.HasPrefix(pkg, part+"/") })
}

func mayImport(pkg, imported string) bool {
	ours, isOurs := strings.CutPrefix(imported, "rubicon/")
	switch {
	case !isOurs:
		return !within(pkg, deterministic...) || !within(imported, worldly...)
	case within(ours, "coord/sim"):
		return within(pkg, "coord/sim", "cmd/lab")
	}
	for _, layer := range layers {
		if within(pkg, layer.part) {
			return within(ours, layer.part) || within(ours, layer.imports...)
		}
	}
	return false
}

func TestPackagesImportOnlyWhatTheirLayerMay(t *testing.T) {
	checkout, checked := os.DirFS(".."), 0
	err := fs.WalkDir(checkout, ".", func(file string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go") {
			return err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), "../"+file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range parsed.Imports {
			checked++
			if imported, _ := strconv.Unquote(spec.Path.Value); !mayImport(path.Dir(file), imported) {
				t.Errorf("%s imports %s", file, imported)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
	if module, err := fs.ReadFile(checkout, "go.mod"); err != nil || strings.Count(string(module), "go.etcd.io/etcd/") != strings.Count(string(module), "go.etcd.io/etcd/api/") {
		t.Errorf("of etcd, all but the types of its API belongs in the module of cmd/lab alone (%v)", err)
	}
}

func TestTheLayersRefuseWhatTheyShould(t *testing.T) {
	for pkg, imported := range map[string]string{
		"caesar": "rubicon/locks", "caesar/wire": "net/http", "clients/rubicon": "rubicon/coord",
		"coord": "rubicon/coord/sim/procs", "elsewhere": "rubicon/coord/api",
		"coord/internal/engine":  "rubicon/coord/httpapi",
		"coord/internal/machine": "rubicon/leases", "coord/internal/proposer": "rubicon/coord/internal/leasing",
		"coord/internal/replica": "rubicon/coord/internal/service", "coord/internal/leasing": "rubicon/coord/internal/locking/lockops",
		"coord/internal/leasing/leaseops": "rubicon/locks", "coord/internal/locking/lockops": "rubicon/coord/internal/leasing",
	} {
		if mayImport(pkg, imported) {
			t.Errorf("%s may import %s", pkg, imported)
		}
	}
}

func TestTheClientLinksNoGRPCAndTheCommandNoServerOfEtcd(t *testing.T) {
	for pkg, banned := range map[string]string{"clients/rubicon": "google.golang.org/grpc", "cmd/rubicon": "go.etcd.io/etcd/server"} {
		linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "rubicon/"+pkg).Output()
		if err != nil || !strings.Contains(string(linked), "rubicon/coord/api") || strings.Contains(string(linked), banned) {
			t.Errorf("%s must not link %s (%v):\n%s", pkg, banned, err, linked)
		}
	}
}
