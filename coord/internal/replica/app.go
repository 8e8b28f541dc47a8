package replica

import (
	"errors"
	"io"
	"time"

	"rubicon/caesar"
	"rubicon/membership"
)

// App is the service that a replica keeps the same on every node. Only Load is called off the node's loop.
type App interface {
	// Apply runs a decided command. It is called for every id, also with no operations, and again for the commands
	// since the last checkpoint when a node restarts. It returns the highest token that it granted, or zero.
	Apply(cmd Applied) caesar.Timestamp
	// Abandon says that the operation with this ticket will get no Apply here. The cause is ErrUnavailable or
	// ErrUnknown. After ErrUnknown it may still be applied, without its ticket.
	Abandon(ticket Ticket, cause error)
	// Readable says that the ReadOnly operation with this ticket needs no command: the state of its resource is now one
	// that it had after Propose. It comes between commands.
	Readable(ticket Ticket)
	// BeginEpoch says that the old epoch is over, and that ids count from zero again.
	BeginEpoch(epoch uint64)
	// Freeze returns the replicated state as of now, in constant time. Its WriteTo runs off the loop while the app
	// goes on. Equal states write equal bytes: their hash is the digest that nodes compare.
	Freeze() io.WriterTo
	// Load decodes what Freeze wrote, reading exactly that much, and touches nothing of the running app. Calling
	// install, on the loop, replaces the app's state: at every start, and when a node takes a peer's snapshot.
	// A new cluster installs what a new app's Freeze wrote.
	Load(r io.Reader) (install func(Progress), err error)
	// Hear takes a note that the app of another node sent with Tell.
	Hear(from membership.NodeID, note []byte)
	// Tick lets the app act on its deadlines and on changes of the View. It is called after every turn of the loop,
	// but not while the journal is replayed, and returns the time by which it wants the next call.
	Tick() (next time.Duration)
}

// Host is what a replica offers its app, on the loop. Its methods never call the app back before they return.
type Host interface {
	// Propose queues an operation. Exactly one Apply, Readable or Abandon follows with its ticket, within a few seconds.
	// Operations may be applied in another order than they were proposed in. It fails with ErrUnavailable,
	// ErrOverloaded or as Supports does, and then nothing has happened.
	Propose(op Op) (Ticket, error)
	// Supports returns nil if a version of the rules is in force, or could be. Otherwise the error is an ErrOldNode that
	// names the node in the way.
	Supports(rules uint32) error
	// Tell sends a note to the app of another node. It may be lost, late or repeated.
	Tell(to membership.NodeID, note []byte)
	// Now reads this node's monotonic clock, which starts anew with the process.
	Now() time.Duration
	// Wall reads this node's wall clock. It is for display, and decides nothing.
	Wall() time.Time
	// View describes the cluster as this node sees it. The caller does not change it.
	View() *View
}

// Why an operation has no result.
var (
	ErrUnavailable = errors.New("this node cannot reach a majority of the cluster")
	ErrOverloaded  = errors.New("this node has too many operations under way")
	ErrOldNode     = errors.New("every node must first be upgraded")
	ErrUnknown     = errors.New("this node lost track of the operation, which may still take effect")
)

// Op is one operation of the app. Several may ride in one command.
type Op struct {
	// Footprint is not empty, and its first key is the operation's lane: a node keeps few commands in flight per lane.
	Footprint caesar.Footprint
	Payload   []byte
	// Priority operations, such as renewals and expiries, are taken even when the node is overloaded.
	Priority bool
	// Linger operations wait a moment to ride with the next one of their lane, which saves the two a conflict.
	Linger bool
	// OwnLane operations share a command only with others of their lane, so that no other resource waits for theirs.
	OwnLane bool
	// ReadOnly operations change nothing and touch one key. They may get Readable in place of Apply.
	ReadOnly bool
	// Rules is the least version of the rules that the operation needs. Its first use raises the cluster's, for good.
	Rules uint32
}

// Ticket matches a proposed operation to its outcome. It is never zero.
type Ticket uint64

// Applied is a decided command. Its slices are valid only during Apply.
type Applied struct {
	ID        caesar.ID
	Timestamp caesar.Timestamp
	Footprint caesar.Footprint // of all its operations together
	Rules     uint32
	Wall      time.Time // the proposer's wall clock, the same on every node
	Leader    membership.NodeID
	Ops       []AppliedOp
}

// AppliedOp is one operation of a decided command.
type AppliedOp struct {
	Payload []byte
	Ticket  Ticket // zero unless this process proposed it and has not abandoned it
}

// Progress says which commands a state is the result of.
type Progress struct {
	Cluster membership.ClusterID
	Epoch   uint64
	Applied caesar.IDSet
}

// View is a node's present opinion of its cluster.
type View struct {
	Self membership.NodeID
	// Serving is true while this node votes, has caught up, and has lately heard from a majority.
	// It turns false about 1.5 s after the majority is lost.
	Serving bool
	// Outnumbered is true as soon as the voters that are not suspected are no majority.
	Outnumbered bool
	// Live lists the voters that are not suspected, in the roster's order, this node among them if it votes.
	Live []membership.NodeID
	// RoundTrip is about how long a fast decision takes from here.
	RoundTrip time.Duration
	// Rules is the version of the rules in force, which new commands carry.
	Rules uint32
}
