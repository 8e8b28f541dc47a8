package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/coord/sim/procs"
)

func kubernetesCommand() *cli.Command {
	return &cli.Command{
		Name:   "kubernetes",
		Usage:  "run Kubernetes' storage tests against three nodes; the first run downloads and compiles them",
		Flags:  []cli.Flag{&cli.StringFlag{Name: "run", Usage: "only the tests that match `REGEXP`"}},
		Action: runKubernetes,
	}
}

func runKubernetes(c *cli.Context) error {
	lab, err := exec.CommandContext(c.Context, "go", "list", "-m", "-f", "{{.Dir}}", "rubicon/cmd/lab").Output()
	if err != nil {
		return fmt.Errorf("run this in cmd/lab of a checkout: %w", err)
	}
	dir, err := os.MkdirTemp("", "lab-kubernetes-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	cluster, err := procs.Start(c.Context, procs.Options{Nodes: 3, Dir: dir, Etcd: true})
	if err != nil {
		return err
	}
	defer cluster.Close()
	test := exec.CommandContext(c.Context, "go", "test", "-v", "-count=1", "-vet=off", "-run", "TestStorage/"+c.String("run"),
		".", "-endpoints", strings.Join(cluster.EtcdEndpoints(), ","))
	test.Dir = filepath.Join(strings.TrimSpace(string(lab)), "kubernetes")
	test.Stdout, test.Stderr = c.App.Writer, c.App.ErrWriter
	return test.Run()
}
