// Package etcdcompat has only tests. They hold Rubicon's etcd API against a real etcd, and run etcd's client recipes on it.
package etcdcompat
