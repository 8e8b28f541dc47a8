package coord

import (
	"cmp"
	"log/slog"
	"net"
	"strings"

	"rubicon/coord/api"
	"rubicon/coord/internal/engine"
	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/reload"
	"rubicon/coord/peer"
)

// Config describes a node. Its fields follow the flags of `rubicon serve`.
type Config struct {
	// Name is unique in the cluster. Empty means the stored one, or for a new node one made from its id.
	Name    string
	DataDir string

	Listen, Advertise string
	// EtcdListen, if set, is where the space EtcdSpace is served with etcd's API.
	EtcdListen, EtcdAdvertise, EtcdSpace string
	// PeerListen may be empty for a node that is alone, which then takes a free port on loopback and cannot grow.
	PeerListen, PeerAdvertise string
	// Peers founds a cluster and Join enters one. With neither, a new node is a cluster of its own.
	Peers, Join []string
	// NoFounding makes a node with an empty directory wait for a cluster that exists.
	NoFounding bool

	Insecure                bool
	SecretFile              string
	TLSCertFile, TLSKeyFile string
	ClientCAFile            string
	AuthFile                string
	AllowedHosts            []string

	// KeyQuota bounds the bytes of the keys in all spaces. Zero is api.DefaultKeyQuota.
	KeyQuota int64

	Version string
	Logger  *slog.Logger
	// DroppedLogLines, if set, tells the metrics how many lines Logger has lost. Logger must never block.
	DroppedLogLines func() uint64

	anyPeerPort bool // no peer port was given, so the next start gets another port
}

// maxNodeName keeps a node's name within what gossip carries.
const maxNodeName = 64

// checked returns the configuration with its defaults filled in.
func (c Config) checked() (Config, error) {
	switch {
	case c.DataDir == "" || c.Listen == "":
		return c, api.Errorf(api.CodeInvalid, "a node needs --data and --listen")
	case len(c.Peers) > 0 && len(c.Join) > 0:
		return c, api.Errorf(api.CodeInvalid, "give --peers to found a cluster or --join to enter one, not both")
	case c.PeerListen == "" && (len(c.Peers) > 0 || len(c.Join) > 0 || c.PeerAdvertise != ""):
		return c, api.Errorf(api.CodeInvalid, "a node with peers needs --peer-listen HOST:PORT")
	case c.PeerListen != "" && lacksPort(c.PeerListen):
		return c, api.Errorf(api.CodeInvalid, "--peer-listen %s has no port: write HOST:PORT, such as 10.0.0.1:7500 or [fd00::1]:7500",
			api.Quote(c.PeerListen))
	case c.KeyQuota < 0:
		return c, api.Errorf(api.CodeInvalid, "--key-quota cannot be negative")
	case c.EtcdListen == "" && (c.EtcdAdvertise != "" || c.EtcdSpace != ""):
		return c, api.Errorf(api.CodeInvalid, "--etcd-advertise and --etcd-space need --etcd-listen HOST:PORT")
	case len(c.Name) > maxNodeName:
		return c, api.Errorf(api.CodeInvalid, "--name has %d bytes; use at most %d", len(c.Name), maxNodeName)
	}
	if c.Name != "" {
		name, err := api.NormalizeName(c.Name)
		if err != nil {
			return c, api.Errorf(api.CodeInvalid, "--name: %s", api.AsError(err).Message)
		}
		c.Name = name
	}
	c.PeerListen = cmp.Or(c.PeerListen, "127.0.0.1:0")
	c.anyPeerPort = c.anyPeerPort || strings.HasSuffix(c.PeerListen, ":0")
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	return c, nil
}

func lacksPort(address string) bool {
	_, port, err := net.SplitHostPort(address)
	return err != nil || port == ""
}

func (c Config) forEngine() engine.Config {
	return engine.Config{
		Config: mesh.Config{
			Name: c.Name, Listen: c.PeerListen, Advertise: c.PeerAdvertise, Version: c.Version,
			SecretFile: c.SecretFile, Insecure: c.Insecure, NoFounding: c.NoFounding, Logger: c.Logger,
		},
		DataDir: c.DataDir, Peers: c.Peers, Join: c.Join, AnyPeerPort: c.anyPeerPort, DroppedLogLines: c.DroppedLogLines,
		KeyQuota: c.KeyQuota,
	}
}

// NewSecret draws a cluster secret, as a line for Config.SecretFile.
func NewSecret() string { return peer.NewSecret() }

// ReloadFiles makes every node of this process read its tokens, certificate and cluster secrets at once, and log the
// outcome. It does not wait for that. Nodes also notice changed files by themselves, within about a second.
func ReloadFiles() { reload.Request() }
