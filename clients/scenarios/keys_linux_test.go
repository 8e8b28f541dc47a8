package scenarios

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

func value(text string) string { return "value " + hex.EncodeToString([]byte(text)) }

func keys(s *scene) {
	d, key := s.drive(s.nodes...), s.name+"a"
	watch := d.start(command{Op: "watch_keys", Name: key}).says("state 0")
	get := command{Op: "get", Name: key}
	d.start(get).says("none")
	d.start(command{Op: "put", Name: key, Value: "größe", Absent: true}).says("done")
	d.start(command{Op: "put", Name: key, Value: "2", Absent: true}).says("error condition_failed")
	d.start(command{Op: "txn", Name: key, Value: "3", Absent: true}).says("else größe")
	d.start(command{Op: "delete", Name: key}).says("deleted 1")
	d.start(command{Op: "txn", Name: key, Value: "4", Absent: true}).says("then")
	d.start(command{Op: "add", Name: key}).says("sum 5")
	watch.says("put größe", "deleted", "put 4", "put 5")

	get.Name = s.name + "b"
	for _, data := range []string{"", "\xff\x00\xfe", strings.Repeat("large", 290_000)} {
		d.start(command{Op: "put", Name: get.Name, Hex: hex.EncodeToString([]byte(data))}).says("done")
		d.start(get).says(strings.TrimSpace(value(data)))
	}
	d.start(command{Op: "delete"}).says("error invalid")

	const pages = 10 * api.MaxKeyOps
	for i := 0; i < pages; {
		var txn api.TxnRequest
		for ; len(txn.Then) < api.MaxKeyOps; i++ {
			txn.Then = append(txn.Then, api.TxnOp{Put: &api.PutKeyRequest{Key: fmt.Sprint(s.name, "many/", i), Value: new("")}})
		}
		body, err := json.Marshal(txn)
		s.check(err)
		response, err := http.Post("http://"+s.nodes[0]+"/v1/keys/txn", "", bytes.NewReader(body))
		s.check(err)
		response.Body.Close()
	}
	d.start(command{Op: "list", Name: s.name + "many/"}).says(fmt.Sprint("keys ", pages))
	d.start(command{Op: "watch_keys", Name: s.name + "many/"}).says(fmt.Sprint("state ", pages))
}

func frozenHolder(s *scene) {
	d := s.drive(s.nodes...)
	hold := d.hold(s.name, 3)
	hold.with(command{Op: "put", Name: s.name, Value: "in time"}).says("done")
	d.Pause()
	s.take(s.name)
	late, check := hold.with(command{Op: "put", Name: s.name, Value: "late"}), hold.with(command{Op: "check"})
	d.Resume()
	check.says("lost")
	late.says("error not_held")
	hold.with(command{Op: "add", Name: s.name + "count"}).says("error not_held")
	hold.with(command{Op: "delete", Name: s.name}).says("error not_held")
	d.start(command{Op: "get", Name: s.name}).says(value("in time"))
}

func guardedTxn(s *scene) {
	d := s.drive(s.nodes...)
	hold := d.hold(s.name, 3600)
	hold.with(command{Op: "txn", Name: s.name, Value: "guarded"}).says("then")
	hold.with(command{Op: "put_otherwise", Name: s.name, Value: "unguarded", Absent: true}).says("error invalid")
	d.start(command{Op: "get", Name: s.name}).says(value("guarded"))
}

func registration(s *scene) {
	link := s.link()
	d := s.drive(link.Addr())
	watch := s.drive(s.nodes...).start(command{Op: "watch_keys", Name: s.name}).says("state 0")
	d.start(command{Op: "register", Name: s.name, Value: "brief", TTL: 3600}).says("registered").stop().says("done")
	watch.says("put brief", "deleted")

	d.start(command{Op: "register", Name: s.name, Value: "here", TTL: 3}).says("registered")
	d.start(command{Op: "delete", Name: s.name}).says("deleted 1")
	watch.says("put here", "deleted", "put here")
	link.Silence(netfault.Both)
	watch.says("deleted")
	link.Heal()
	watch.says("put here")
	d.Kill()
	watch.says("deleted")
}

// useKeys registers and watches. The function that it returns checks that neither has had a gap.
func (s *scene) useKeys(d *driver) (check func()) {
	watch := d.start(command{Op: "watch_keys"}).says("state 0")
	d.start(command{Op: "register", Name: "service", Value: "here", TTL: 10}).says("registered")
	watch.says("put here")
	return func() {
		s.Helper()
		d.start(command{Op: "add", Name: "count"}).says("sum 1")
		watch.says("put 1")
	}
}

// countOnce adds to a counter. The function that it returns checks that this took effect once.
func (s *scene) countOnce(d *driver) (check func()) {
	add := d.start(command{Op: "add", Name: s.name})
	return func() {
		s.Helper()
		add.says("sum 1")
		d.start(command{Op: "get", Name: s.name}).says(value("1"))
	}
}

// The value takes longer than a node may be silent, or complete no call.
func thinLink(s *scene) {
	var links []string
	for range 3 {
		link := s.link()
		link.Throttle(netfault.Both, 40_000)
		links = append(links, link.Addr())
	}
	d, large := s.drive(links...), strings.Repeat("x", 300_000)
	d.start(command{Op: "put", Name: s.name, Value: large}).says("done")
	d.start(command{Op: "get", Name: s.name}).says(value(large))
}
