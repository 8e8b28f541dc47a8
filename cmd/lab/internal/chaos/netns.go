package chaos

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"rubicon/coord/sim/procs"
)

// With network namespaces, the clients and a bridge are in one, the hub, and each node is in its own. None has a
// link to the machine's network, so the addresses cannot clash with it or reach it.
const (
	bridge     = "br0"
	hubAddress = "10.77.0.1"
	subnet     = "/16"
	// nobody is a hardware address that no interface has. Packets sent to it vanish without an error.
	nobody = "02:00:00:00:00:01"
)

// InHub makes a namespace, runs there the command line that argv gives for its name, and then removes it and all
// that the command made for nodes. It needs root and iproute2.
func InHub(ctx context.Context, argv func(hub string) []string) error {
	name := "rubicon-chaos-" + strings.ToLower(rand.Text()[:8])
	if _, err := ip("netns", "add", name); err != nil {
		return fmt.Errorf("network namespaces need Linux, root and iproute2: %w", err)
	}
	cmd := exec.CommandContext(ctx, "ip", slices.Concat([]string{"netns", "exec", name}, argv(name))...)
	cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdout, os.Stderr, append(os.Environ(), "NO_PROXY=*")
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, 30*time.Second
	problems := []error{cmd.Run()}
	list, err := ip("netns", "list")
	problems = append(problems, err)
	for _, namespace := range strings.Fields(list) {
		if namespace == name || strings.HasPrefix(namespace, name+"-") {
			_, err := ip("netns", "delete", namespace)
			problems = append(problems, err)
		}
	}
	return errors.Join(problems...)
}

// hub is the namespace that this process runs in.
type hub struct {
	name string
	last netip.Addr
	cuts map[[2]netip.Addr]bool
}

func openHub(name string) (*hub, error) {
	if links, err := ip("-brief", "link", "show", "up"); err != nil || links != "" {
		return nil, errors.Join(errors.New("this is not a new network namespace: use --netns"), err)
	}
	return &hub{name: name, last: netip.MustParseAddr(hubAddress), cuts: map[[2]netip.Addr]bool{}}, ipAll(
		"link set lo up",
		// A bridge without an address of its own takes that of a port, and changes it when the port goes.
		"link add "+bridge+" address 02:00:00:00:00:02 type bridge",
		"address add "+hubAddress+subnet+" dev "+bridge,
		"link set "+bridge+" up",
	)
}

func (h *hub) namespace(node netip.Addr) string { return h.name + "-" + node.String() }

func (h *hub) newHost() (procs.Host, error) {
	h.last = h.last.Next()
	namespace, port := h.namespace(h.last), fmt.Sprintf("v%x", h.last.As4())
	host := procs.Host{IP: h.last, Enter: []string{"ip", "netns", "exec", namespace}, Release: func() {
		_ = ipAll("netns delete " + namespace) // InHub removes what is left, and reports what it cannot
	}}
	return host, ipAll(
		"netns add "+namespace,
		"link add "+port+" type veth peer name eth0 netns "+namespace,
		"link set "+port+" master "+bridge+" up",
		"-n "+namespace+" address add "+h.last.String()+subnet+" dev eth0",
		"-n "+namespace+" link set eth0 up",
		"-n "+namespace+" link set lo up",
	)
}

func (h *hub) cut(from, to netip.Addr) error {
	h.cuts[[2]netip.Addr{from, to}] = true
	return ipAll(fmt.Sprintf("-n %s neighbour replace %s lladdr %s dev eth0 nud permanent", h.namespace(from), to, nobody))
}

func (h *hub) heal() error {
	var commands []string
	for cut := range h.cuts {
		commands = append(commands, fmt.Sprintf("-n %s neighbour delete %s dev eth0", h.namespace(cut[0]), cut[1]))
	}
	clear(h.cuts)
	return ipAll(commands...)
}

func ipAll(commands ...string) error {
	for _, command := range commands {
		if _, err := ip(strings.Fields(command)...); err != nil {
			return err
		}
	}
	return nil
}

func ip(args ...string) (string, error) {
	var problems bytes.Buffer
	cmd := exec.Command("ip", args...)
	cmd.Stderr = &problems
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("ip %s: %w: %s", strings.Join(args, " "), err, bytes.TrimSpace(problems.Bytes()))
	}
	return string(bytes.TrimSpace(out)), nil
}
