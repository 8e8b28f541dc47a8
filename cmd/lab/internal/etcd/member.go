package etcd

import (
	_ "github.com/anishathalye/porcupine"
	_ "go.etcd.io/etcd/client/v3/concurrency"
	_ "go.etcd.io/etcd/server/v3/etcdmain"
)
