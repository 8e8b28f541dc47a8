package rubicon_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"rubicon/clients/rubicon"
)

func Example() {
	ctx := context.Background()
	client, err := rubicon.New(rubicon.Config{Endpoints: endpoints})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	hold, err := client.Lock(ctx, "nightly")
	if err != nil {
		log.Fatal(err)
	}
	// Work under hold.Context(), and send hold.Token() along with every write.
	fmt.Println("holding", hold.Name())
	if err := hold.Unlock(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(context.Cause(hold.Context()))
	// Output:
	// holding nightly
	// the lock was unlocked
}

// connect is the first lines of the package's example.
func connect() *rubicon.Client {
	client, err := rubicon.New(rubicon.Config{Endpoints: endpoints})
	if err != nil {
		log.Fatal(err)
	}
	return client
}

func ExampleClient_TryLock() {
	ctx, client := context.Background(), connect()
	defer client.Close()
	hold, err := client.TryLock(ctx, "deploy", rubicon.WithOwner("ann"))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = hold.Unlock(ctx) }()

	_, err = client.TryLock(ctx, "deploy")
	if busy, ok := errors.AsType[*rubicon.Error](err); ok && errors.Is(err, rubicon.ErrBusy) {
		fmt.Println("held by", busy.Holders[0].Owner)
	}
	// Output: held by ann
}

func ExampleWithLimit() {
	ctx, client := context.Background(), connect()
	defer client.Close()
	for worker := range 3 {
		hold, err := client.TryLock(ctx, "builders", rubicon.WithLimit(2))
		fmt.Println("worker", worker, "has a slot:", err == nil)
		if err == nil {
			defer func() { _ = hold.Unlock(ctx) }()
		}
	}
	// Output:
	// worker 0 has a slot: true
	// worker 1 has a slot: true
	// worker 2 has a slot: false
}

func ExampleHold_Context() {
	ctx, client := context.Background(), connect()
	defer client.Close()
	hold, err := client.Lock(ctx, "import")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = hold.Unlock(ctx) }()

	if _, err := client.ForceRelease(ctx, "import"); err != nil { // as an operator might
		log.Fatal(err)
	}
	<-hold.Context().Done()
	fmt.Println("lost:", errors.Is(context.Cause(hold.Context()), rubicon.ErrNotHeld))
	// Output: lost: true
}

func ExampleClient_NewLease() {
	ctx, client := context.Background(), connect()
	defer client.Close()
	lease, err := client.NewLease(ctx, 30*time.Second)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = lease.Revoke(ctx) }() // releases all its locks

	for _, shard := range []string{"shard/1", "shard/2"} {
		hold, err := client.Lock(ctx, shard, rubicon.WithLease(lease))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("serving", hold.Name())
	}
	// Output:
	// serving shard/1
	// serving shard/2
}

func ExampleElection() {
	ctx, client := context.Background(), connect()
	defer client.Close()
	election := client.Election("scheduler")
	term, err := election.Campaign(ctx, "host-a:8080")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = term.Resign(ctx) }()

	for leader, err := range election.Observe(ctx) { // on any host
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("the leader is at", leader.Value)
		break
	}
	// Output: the leader is at host-a:8080
}

func ExampleClient_Watch() {
	ctx, client := context.Background(), connect()
	defer client.Close()
	hold, err := client.Lock(ctx, "report")
	if err != nil {
		log.Fatal(err)
	}
	for change, err := range client.Watch(ctx, "report") {
		if err != nil {
			log.Fatal(err)
		}
		if change.Type == rubicon.ChangeState {
			fmt.Println("holders:", len(change.Locks[0].Holders))
			if err := hold.Unlock(ctx); err != nil {
				log.Fatal(err)
			}
			continue
		}
		fmt.Println(change.Events[0].Name, "was", change.Events[0].Kind)
		break
	}
	// Output:
	// holders: 1
	// report was released
}
