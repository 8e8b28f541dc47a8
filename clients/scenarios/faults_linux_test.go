package scenarios

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
	"rubicon/coord/sim/procs"
)

// failOver strikes the node on which a client holds, waits, watches and is registered.
func failOver(options procs.Options, strike func(*procs.Cluster)) func(*scene) {
	return func(s *scene) {
		const ttl = 10
		cluster := s.ownCluster(options)
		d := s.drive(s.nodes...)
		kept, taken := d.hold("kept", ttl), d.hold("taken", 3600)
		ahead := s.take("queue")
		waiter := d.start(command{Op: "lock", Name: "queue", Value: "first", TTL: 60})
		s.awaitClaims("queue", 1, 1)
		go func() { _, _ = s.other.Lock(s.Context(), "queue") }() // it stays behind until the end
		s.awaitClaims("queue", 1, 2)
		watch := d.start(command{Op: "watch", Name: "queue"}).says("state 1")
		keysCarryOn := s.useKeys(d)

		strike(cluster)
		outlasted := time.After(ttl * time.Second)
		fresh := d.start(command{Op: "lock", Name: "fresh", Wait: new(0.0)})
		s.check(ahead.Update(s.Context(), "meanwhile"))
		s.check(ahead.Unlock(s.Context()))
		fresh.says("held")
		waiter.says("held").with(command{Op: "update", Value: "last"}).says("done")
		watch.says("updated meanwhile", "released", "acquired first", "updated last")
		s.force("taken")
		taken.says("lost")
		<-outlasted
		kept.stop().says("done")
		keysCarryOn()
	}
}

// Each renewal takes half the TTL, as with slow disks. One at a time, the second would be answered too late.
func slowRenewals(s *scene) {
	hold := s.drive(s.relay(delayRenewals(5*time.Second))).hold(s.name, 10)
	time.Sleep(14 * time.Second)
	hold.stop().says("done")
}

// The grant is too old to be trusted. The second renewal must leave before the first is answered.
func slowGrantAndRenewals(s *scene) {
	renewals := delayRenewals(5 * time.Second)
	hold := s.drive(s.relay(func(request api.SessionRequest) verdict {
		if request.Acquire != nil {
			return verdict{delay: 3500 * time.Millisecond}
		}
		return renewals(request)
	})).hold(s.name, 10)
	time.Sleep(6 * time.Second)
	hold.stop().says("done")
}

// The first node answers all else.
func nodeNeverRenews(s *scene) {
	hold := s.drive(s.relay(delayRenewals(time.Hour)), s.nodes[1]).hold(s.name, 6)
	time.Sleep(7 * time.Second)
	hold.stop().says("done")
}

func delayRenewals(delay time.Duration) func(api.SessionRequest) verdict {
	return func(request api.SessionRequest) verdict {
		if request.Renew != nil || request.RenewLease != nil {
			return verdict{delay: delay}
		}
		return verdict{}
	}
}

// One renewal is answered late, and no other arrives. A client that counted from the answer would outstay its lease.
func signalComesFirst(s *scene) {
	renewals := 0
	hold := s.drive(s.relay(func(request api.SessionRequest) verdict {
		if request.Renew == nil && request.RenewLease == nil {
			return verdict{}
		}
		if renewals++; renewals == 1 {
			return verdict{delay: 2 * time.Second}
		}
		return verdict{refusal: api.Errorf(api.CodeInternal, "planted")}
	})).hold(s.name, 4)
	s.take(s.name)
	hold.is("lost")
	hold.says("lost unrenewed").stop().says("error not_held")
}

func outage(s *scene) {
	link := s.link()
	d := s.drive(link.Addr())
	hold := d.hold(s.name+"short", 3)
	ahead := s.take(s.name)
	watch := d.start(command{Op: "watch", Name: s.name}).says("state 1")
	waiter := d.start(command{Op: "lock", Name: s.name, TTL: 3600})
	watch.says("queued")
	d.start(command{Op: "leader", Name: s.name}).says("leader") // so the client has heard that it is queued

	link.Silence(netfault.Both)
	read := d.start(command{Op: "leader", Name: s.name})
	write := d.start(command{Op: "lock", Name: s.name + "late", TTL: 3600})
	s.check(ahead.Unlock(s.Context()))
	hold.says("lost unrenewed")
	read.says("error unavailable")
	write.says("error unknown")

	link.Heal()
	waiter.says("held")
	watch.says("released", "acquired")
	s.take(s.name + "late") // the acquire that failed is withdrawn, whenever it arrives
}

func lostAnswer(s *scene) {
	link := s.link()
	d := s.drive(link.Addr(), s.nodes[1])
	d.hold(s.name+"first", 3600)
	link.Drop(netfault.Replies)
	hold := d.start(command{Op: "lock", Name: s.name, TTL: 3600, Wait: new(0.0)})
	counted := s.countOnce(d)
	hold.says("held").stop().says("done")
	counted()
	s.awaitClaims(s.name, 0, 0)
}

func overload(s *scene) {
	const refusals = 5
	seen := make(chan api.Retry, 100)
	var first, last time.Time
	d := s.drive(s.relay(func(request api.SessionRequest) verdict {
		switch {
		case request.Acquire == nil:
			return verdict{}
		case request.Acquire.Name == "full":
			return verdict{refusal: api.Errorf(api.CodeTooMany, "the lock has too many waiters")}
		case len(seen) == 0:
			first = time.Now()
		}
		last = time.Now()
		if seen <- request.Acquire.Retry; len(seen) > refusals {
			return verdict{}
		}
		return verdict{refusal: api.Errorf(api.CodeTooMany, "slow down")}
	}))
	d.hold(s.name, 3600)
	d.start(command{Op: "lock", Name: "full"}).says("error too_many")
	id := (<-seen).Request
	for attempt := 2; attempt <= refusals+1; attempt++ {
		if got := <-seen; got.Request != id || got.Attempt != attempt {
			s.Errorf("got %+v, want attempt %d of %s", got, attempt, id)
		}
	}
	if paused := last.Sub(first); paused < 100*time.Millisecond {
		s.Errorf("%d refusals made the client pause for only %v", refusals, paused)
	}
}

func twoClusters(s *scene) {
	stranger := procs.StartTest(s, procs.Options{Nodes: 1}).Endpoints()[0]
	link := s.link()
	strangerLink, err := netfault.Listen("127.0.0.1:0", stranger)
	s.check(err)
	s.Cleanup(strangerLink.Close)
	strangerLink.Silence(netfault.Both)
	d := s.drive(link.Addr(), strangerLink.Addr(), s.nodes[1])
	hold := d.hold(s.name, 3600)
	strangerLink.Heal()
	link.Close()
	d.start(command{Op: "lock", Name: s.name, Wait: new(0.0)}).says("error busy")
	hold.stop().says("done")
}

func security(s *scene) {
	const secret = "a-secret-for-the-scenarios"
	tokens := filepath.Join(s.TempDir(), "tokens")
	s.check(os.WriteFile(tokens, []byte("app "+secret+" write:mine\n"), 0o600))
	s.ownCluster(procs.Options{Nodes: 1, Args: []string{"--tokens-file", tokens}})
	cert, key := s.certify()
	foreign, _ := s.certify()
	nodes := []string{s.mutualTLS(cert, key)}
	lock := command{Op: "lock", Name: "mine"}

	unknownAuthority := s.driveWith(config{nodes, secret, foreign, cert, key}).start(lock)
	noCertificate := s.driveWith(config{nodes, secret, cert, "", ""}).start(lock)
	s.driveWith(config{nodes, "not-" + secret, cert, cert, key}).start(lock).says("error unauthenticated")
	d := s.driveWith(config{nodes, secret + "\n", cert, cert, key})
	watch := d.start(command{Op: "watch", Name: "mine"}).says("state 0")
	d.start(lock).says("held").stop().says("done")
	watch.says("acquired", "released")
	d.start(command{Op: "lock", Name: "theirs"}).says("error forbidden")
	noCertificate.says("error unavailable")
	if message := unknownAuthority.next("error unavailable"); !strings.Contains(message, "certificate") || strings.Contains(message, secret) {
		s.Errorf("the error should name the cause, and not the secret: %s", message)
	}
}

// 0.0.0.0 is no loopback address, and yet Linux takes it to this listener.
func secretStaysHidden(s *scene) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	s.check(err)
	defer listener.Close()
	s.check(listener.SetDeadline(time.Now().Add(patience)))
	endpoint := fmt.Sprint("0.0.0.0:", listener.Addr().(*net.TCPAddr).Port)
	s.driveWith(config{Endpoints: []string{endpoint}, Secret: "a-secret-for-the-scenarios"}).start(command{Op: "leader", Name: "a"})
	conn, err := listener.Accept()
	s.check(err)
	defer conn.Close()
	greeted := errors.New("it began with TLS")
	hello := &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return nil, greeted }}
	if err := tls.Server(conn, hello).HandshakeContext(s.Context()); !errors.Is(err, greeted) {
		s.Fatal(err)
	}
}
