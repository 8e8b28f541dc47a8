package rubicontest_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"rubicon/clients/rubicon"
	"rubicon/clients/rubicon/rubicontest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestHoldOutlivesStopsAndRestarts(t *testing.T) {
	cluster := rubicontest.Start(t)
	client, endpoints := cluster.Client(), cluster.Endpoints()
	hold, err := client.Lock(t.Context(), "job", rubicon.WithTTL(time.Hour))
	if err != nil {
		t.Fatal(err)
	}
	stillHeld := func(when string) {
		t.Helper()
		if _, err := client.Check(t.Context(), "job", hold.Token()); err != nil || hold.Context().Err() != nil {
			t.Fatalf("%s: Check says %v, and the context %v", when, err, hold.Context().Err())
		}
	}
	cluster.Restart(1)
	cluster.Stop(0)
	cluster.Stop(0)
	stillHeld("with one node down")

	cluster.Stop(1)
	cluster.Stop(2)
	cluster.Restart(0)
	if _, err := cluster.Client().Show(t.Context(), "job"); !errors.Is(err, rubicon.ErrUnavailable) {
		t.Fatalf("one node of three answered a read with %v", err)
	}
	cluster.Restart(2)
	stillHeld("after all nodes were down")
	if got := cluster.Endpoints(); !slices.Equal(got, endpoints) {
		t.Errorf("the endpoints changed from %v to %v", endpoints, got)
	}
}
