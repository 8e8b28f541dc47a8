package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/spool"
	"rubicon/coord"
	"rubicon/coord/api"
)

const (
	defaultDataDir = "rubicon-data"
	defaultListen  = "127.0.0.1:7400"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "run a node",
		Description: `
Without --peers or --join the node is a cluster of its own. The same command restarts it, and TERM stops it.
HUP reloads its tokens file, certificate and cluster secret.

Examples:
  rubicon serve
  rubicon serve --name a --data /var/lib/rubicon --listen a:7400 --peer-listen a:7500 --peers a:7500,b:7500,c:7500 \
      --secret-file cluster.secret --tls-cert a.crt --tls-key a.key --tokens-file tokens`,
		Flags: []cli.Flag{
			settingFlag("name", "the node's `NAME`, unique in its cluster"),
			settingFlag("data", "`DIR` for the node's data (default: ./"+defaultDataDir+")"),
			settingFlag("listen", "`HOST:PORT` for clients (default: "+defaultListen+")"),
			settingFlag("advertise", "`HOST:PORT` at which clients reach the node, if not --listen"),
			settingFlag("peer-listen", "`HOST:PORT` for other nodes, TCP and UDP"),
			settingFlag("peer-advertise", "`HOST:PORT` at which other nodes reach it, if not --peer-listen"),
			settingFlag("peers", "found a cluster: the `LIST` of all founders' peer addresses, this one's too"),
			settingFlag("join", "join a cluster through this `LIST` of peer addresses"),
			settingSwitch("no-founding", "with an empty --data, wait for a cluster that exists and never found one"),
			settingFlag("etcd-listen", "`HOST:PORT` for etcd's clients (default: none)"),
			settingFlag("etcd-advertise", "`HOST:PORT` at which etcd's clients reach the node, if not --etcd-listen"),
			settingFlag("etcd-space", "the `SPACE` of keys that etcd's clients see (default: default)"),
			settingFlag("secret-file", "`FILE` with the cluster's secret, from 'rubicon keygen'"),
			settingFlag("client-ca", "`FILE` with the authorities whose client certificates the tokens file may name"),
			settingFlag("tls-cert", "`FILE` with the certificate that clients see"),
			settingFlag("tls-key", "`FILE` with that certificate's key"),
			settingFlag("tokens-file", "`FILE` with clients' secrets and their rights"),
			settingFlag("allowed-hosts", "`LIST` of further host names that clients may use"),
			settingSwitch("insecure", "listen beyond loopback without a secret, TLS and tokens"),
			settingFlag("key-quota", "the `SIZE` that the keys of all spaces may reach, such as 500MB (default: 1GiB)"),
			settingFlag("log-level", "`LEVEL`: debug, info, warn or error (default: info)"),
			&cli.StringFlag{Name: "cpu-profile", Usage: "write a CPU profile to `FILE`", Hidden: true},
			&cli.BoolFlag{Name: "supervised", Usage: "stop when stdin closes, and leave Ctrl-C to the parent", Hidden: true},
		},
		Action: action(serve),
	}
}

func serve(c *call) error {
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	if path := c.String("cpu-profile"); path != "" {
		stop, err := profile(path)
		if err != nil {
			return err
		}
		defer stop()
	}
	ctx := c.Context.Context
	if c.Bool("supervised") {
		ctx = untilStdinCloses(ctx)
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	node, err := coord.Start(config)
	if err != nil {
		return err
	}
	announce(c, node)
	for {
		select {
		case <-hangups:
			config.Logger.Info("reloading files", "signal", "hangup")
			coord.ReloadFiles()
		case <-ctx.Done():
			config.Logger.Info("stopping", "reason", context.Cause(ctx))
			return node.Close()
		case <-node.Done():
			return cmp.Or(node.Err(), node.Close())
		}
	}
}

func nodeConfig(c *call) (coord.Config, error) {
	// Ignoring one of these could leave a node open that its operator believes closed.
	for flag, instead := range map[string]string{"auth-file": "--tokens-file", "ca-file": "--tls-cert", "endpoints": "--listen"} {
		if c.line.Gives(flag) {
			return coord.Config{}, usagef("--%s is for clients; a node takes %s", flag, instead)
		}
	}
	logger, logErr := newLogger(c)
	quota, quotaErr := c.size("key-quota")
	config := coord.Config{
		Name:          c.String("name"),
		DataDir:       cmp.Or(c.String("data"), defaultDataDir),
		Listen:        cmp.Or(c.String("listen"), defaultListen),
		Advertise:     c.String("advertise"),
		PeerListen:    c.String("peer-listen"),
		PeerAdvertise: c.String("peer-advertise"),
		EtcdListen:    c.String("etcd-listen"),
		EtcdAdvertise: c.String("etcd-advertise"),
		EtcdSpace:     c.String("etcd-space"),
		Peers:         c.list("peers"),
		Join:          c.list("join"),
		NoFounding:    c.Bool("no-founding"),
		Insecure:      c.Bool("insecure"),
		SecretFile:    c.String("secret-file"),
		TLSCertFile:   c.String("tls-cert"),
		TLSKeyFile:    c.String("tls-key"),
		ClientCAFile:  c.String("client-ca"),
		AuthFile:      c.String("tokens-file"),
		AllowedHosts:  c.list("allowed-hosts"),
		KeyQuota:      quota,
		Version:       version(),
		Logger:        logger,
	}
	if log, ok := c.stderr.(*spool.Writer); ok {
		config.DroppedLogLines = log.Dropped
	}
	return config, cmp.Or(logErr, quotaErr, refuseEmpty(c, "data", "peers", "join", "secret-file", "tokens-file", "etcd-listen", "etcd-space"))
}

// refuseEmpty catches an unset shell variable, which would otherwise start a second cluster, or an open one.
func refuseEmpty(c *call, flags ...string) error {
	for _, flag := range flags {
		if c.line.Gives(flag) && len(c.list(flag)) == 0 {
			return usagef("--%s is empty: give it a value, or leave it out", flag)
		}
	}
	return nil
}

func newLogger(c *call) (*slog.Logger, error) {
	var level slog.Level
	if text := cmp.Or(c.String("log-level"), "info"); level.UnmarshalText([]byte(text)) != nil {
		return nil, usagef("--log-level takes debug, info, warn or error, not %s", api.Quote(text))
	}
	return logTo(c.stderr, c.json, level), nil
}

// announce gives a program that asked for port 0 the real addresses. People find them in the log.
func announce(c *call, node *coord.Node) {
	_ = c.print(nodeAddresses{node.Config().Name, node.Addr(), node.PeerAddr(), node.EtcdAddr(), os.Getpid()})
}

// nodeAddresses is a running node, as serve and dev print it under --json.
type nodeAddresses struct {
	Name        string `json:"name"`
	Address     string `json:"address"`
	PeerAddress string `json:"peer_address"`
	EtcdAddress string `json:"etcd_address,omitzero"`
	PID         int    `json:"pid"`
}

// untilStdinCloses ties a node to the parent that holds the other end of the pipe, on every system.
func untilStdinCloses(parent context.Context) context.Context {
	signal.Ignore(syscall.SIGINT)
	ctx, cancel := context.WithCancelCause(parent)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel(errors.New("the process that started this node has ended"))
	}()
	return ctx
}

func profile(path string) (stop func(), err error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() {
		pprof.StopCPUProfile()
		_ = file.Close()
	}, nil
}
