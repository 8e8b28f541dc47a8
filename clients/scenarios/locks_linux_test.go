package scenarios

import (
	"strings"
	"time"
)

func exclusive(s *scene) {
	d := s.drive(s.nodes...)
	lock := command{Op: "lock", Name: s.name}
	first := d.start(lock)
	earlier := first.token()
	d.start(command{Op: "lock", Name: s.name, Wait: new(0.0)}).says("error busy")
	d.start(command{Op: "lock", Name: s.name, Wait: new(0.2)}).says("error busy")
	second := d.start(lock)
	s.awaitClaims(s.name, 1, 1)
	third := d.start(lock)
	s.awaitClaims(s.name, 1, 2)
	first.stop().says("done")
	first.is("lost")
	if later := second.token(); later <= earlier {
		s.Fatalf("token %d came after token %d", later, earlier)
	}
	second.stop().says("done")
	third.says("held").stop().says("done")
	s.awaitClaims(s.name, 0, 0)
}

func sharedAndSemaphore(s *scene) {
	d := s.drive(s.nodes...)
	for range 3 {
		d.start(command{Op: "lock", Name: s.name, Shared: true}).says("held")
	}
	d.start(command{Op: "lock", Name: s.name, Wait: new(0.0)}).says("error busy")

	slot := command{Op: "lock", Name: s.name + "pool", Limit: 2}
	first := d.start(slot).says("held")
	d.start(slot).says("held")
	third := d.start(slot)
	s.awaitClaims(slot.Name, 2, 1)
	d.start(command{Op: "lock", Name: slot.Name, Limit: 3}).says("error limit_mismatch")
	first.stop().says("done")
	third.says("held")
}

func election(s *scene) {
	d := s.drive(s.nodes...)
	d.start(command{Op: "leader", Name: s.name}).says("none")
	observer := d.start(command{Op: "observe", Name: s.name}).says("none")
	first := d.start(command{Op: "campaign", Name: s.name, Value: "a"}).says("held")
	second := d.start(command{Op: "campaign", Name: s.name, Value: "b"})
	s.awaitClaims(s.name, 1, 1)
	first.with(command{Op: "update", Value: "moved"}).says("done")
	d.start(command{Op: "leader", Name: s.name}).says("leader moved")
	first.stop().says("done")
	observer.says("leader a", "leader moved", "leader b")
	second.says("held").stop().says("done")
	observer.says("none")
}

func interruptedWait(s *scene) {
	d := s.drive(s.nodes...)
	s.take(s.name)
	waiter := d.start(command{Op: "lock", Name: s.name, TTL: 3600, Stoppable: true})
	s.awaitClaims(s.name, 1, 1)
	waiter.stop().says("stopped")
	s.awaitClaims(s.name, 1, 0)
	d.start(command{Op: "watch", Name: s.name, Stoppable: true}).says("state 1").stop().says("stopped")
}

// With such a TTL no renewal brings the news.
func forcedRelease(s *scene) {
	hold := s.drive(s.nodes...).hold(s.name, 3600)
	s.force(s.name)
	hold.says("lost forced")
	hold.with(command{Op: "update", Value: "late"}).says("error not_held")
	hold.stop().says("error not_held")
}

func closing(s *scene) {
	d := s.drive(s.nodes...)
	hold := d.hold(s.name, 3600)
	waiter := d.start(command{Op: "lock", Name: s.name, TTL: 3600})
	s.awaitClaims(s.name, 1, 1)
	watch := d.start(command{Op: "watch", Name: s.name + "other"}).says("state 0")
	d.start(command{Op: "close"}).says("done")
	hold.is("lost")
	waiter.says("error closed")
	watch.says("error closed")
	d.start(command{Op: "leader", Name: s.name}).says("error closed")
	s.awaitClaims(s.name, 1, 0) // the work may still be running
}

func badInput(s *scene) {
	d := s.drive(s.nodes...)
	hold := d.hold(s.name, 3600)
	d.start(command{Op: "lock"}).says("error invalid")
	d.start(command{Op: "watch"}).says("error invalid")
	d.start(command{Op: "watch", Name: "a\nb"}).says("error invalid")
	d.start(command{Op: "lock", Name: "a", TTL: 0.1}).says("error invalid")
	d.start(command{Op: "lock", Name: "a", TTL: -1}).says("error invalid")
	d.start(command{Op: "lock", Name: "a", Value: strings.Repeat("x", 2<<20)}).says("error too_large")
	hold.stop().says("done")

	for _, endpoint := range []string{"localhost:", "ftp://localhost", "localhost:1,localhost:2", "http://me:hunter2@localhost"} {
		if message := s.drive(endpoint).tasks[0].next("error invalid"); strings.Contains(message, "hunter2") {
			s.Errorf("an error shows a password: %s", message)
		}
	}
}

// A grant that comes after more than a TTL in the queue is renewed, and not taken for lost.
func longWait(s *scene) {
	const ttl = 3
	d := s.drive(s.nodes...)
	ahead := s.take(s.name)
	watch := d.start(command{Op: "watch", Name: s.name}).says("state 1")
	waiter := d.start(command{Op: "lock", Name: s.name, TTL: ttl})
	watch.says("queued")
	time.Sleep(ttl * time.Second)
	s.check(ahead.Unlock(s.Context()))
	waiter.says("held").with(command{Op: "update", Value: "mine"}).says("done")
	watch.says("released", "acquired", "updated mine")
}

// heldUp asks a hold for its state in the same breath as something that lasts longer than its TTL.
func heldUp(how, state string) func(*scene) {
	return func(s *scene) {
		hold := s.drive(s.nodes...).hold(s.name, 3)
		hold.with(command{Op: "check", Value: how, TTL: 4}).says(state)
	}
}
