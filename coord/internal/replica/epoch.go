package replica

import (
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/membership"
)

const (
	// keepEndedEpoch is how long the last epoch's log is served. After that a straggler needs a snapshot.
	keepEndedEpoch = time.Minute
	// maxEarlyMessages bounds what is kept from peers that have entered the next epoch a moment sooner.
	maxEarlyMessages = 1024
)

// endedEpoch is the previous epoch, kept for its log.
type endedEpoch struct {
	roster  membership.Roster
	node    *caesar.Node
	endedAt time.Duration
}

type earlyMessage struct {
	from *peer
	epochMessage
}

func (r *Replica) protocolConfig(roster membership.Roster) caesar.Config {
	config := caesar.Config{
		Epoch: roster.Epoch, Voters: len(roster.Voters), Self: caesar.Observer,
		Window: r.config.Window, LogBudget: r.config.LogBudget, PageBudget: r.config.PageBudget,
	}
	if at := roster.Position(r.config.Self); at >= 0 {
		config.Self = caesar.Voter(at)
	}
	return config
}

// enter makes an epoch the present one.
func (r *Replica) enter(roster membership.Roster, node *caesar.Node) {
	r.roster, r.node = roster, node
	r.control.flying = false
	r.follower.asking = false
	r.reads.restart()
	node.SetTime(r.now)
	for _, p := range r.peers {
		r.noteRules(p)
	}
	r.surveyPeers()
}

// applyChange ends the epoch. What was not applied in it never will be, so this node's open commands go round again.
func (r *Replica) applyChange(in *wire.Reader) {
	next := membership.Roster{Cluster: r.roster.Cluster, Epoch: r.roster.Epoch + 1, Voters: readVoters(in)}
	if in.Err() != nil {
		return
	}
	r.routeMessages()
	r.closeJournal()
	for _, id := range r.queue.flightIDs() {
		r.requeue(r.queue.land(id))
	}
	r.previous = endedEpoch{roster: r.roster, node: r.node, endedAt: r.now}
	r.enter(next, r.node.Successor(r.protocolConfig(next)))
	r.app.BeginEpoch(next.Epoch)
	early := r.early
	r.early = nil
	for i := range early {
		r.receiveMessage(early[i].from, &early[i].epochMessage)
	}
}

func (r *Replica) dropEndedEpoch() {
	if r.previous.node != nil && r.now-r.previous.endedAt >= keepEndedEpoch {
		r.previous = endedEpoch{}
	}
}

func (r *Replica) receiveMessage(from *peer, m *epochMessage) {
	switch {
	case m.Kind == caesar.LogRequest:
		r.serveLog(from, m)
	case m.epoch == r.roster.Epoch:
		sender := caesar.Observer
		if at := r.roster.Position(from.ID); at >= 0 {
			sender = caesar.Voter(at)
		}
		r.node.Receive(sender, m.Message)
		if m.Kind == caesar.LogReply {
			r.onLogReply(from, m.Page)
		}
		r.drain()
	case m.epoch == r.roster.Epoch+1 && len(r.early) < maxEarlyMessages:
		r.early = append(r.early, earlyMessage{from, *m})
		from.epoch = max(from.epoch, m.epoch)
	}
}

func (r *Replica) serveLog(to *peer, request *epochMessage) {
	roster, node := r.roster, r.node
	if request.epoch < roster.Epoch {
		roster, node = r.previous.roster, r.previous.node
	}
	switch {
	case request.epoch == roster.Epoch && node != nil:
		reply := node.ServeLog(request.Page, roster.Position(to.ID) >= 0)
		r.sendMessage(to, request.epoch, &reply)
	case request.epoch < r.roster.Epoch:
		to.frame = wire.AppendUint(r.beginItem(to, tagLogGone), request.epoch)
	}
}

func (r *Replica) peerInLaterEpoch() bool {
	return slices.ContainsFunc(r.peers, func(p *peer) bool { return p.epoch > r.roster.Epoch })
}

func appendVoters(b []byte, voters []membership.Member) []byte {
	b = wire.AppendUint(b, len(voters))
	for _, voter := range voters {
		b = wire.AppendString(wire.AppendString(wire.AppendString(b, voter.ID), voter.Name), voter.Address)
	}
	return b
}

func readVoters(in *wire.Reader) []membership.Member {
	voters := make([]membership.Member, in.UintUpTo(caesar.MaxVoters))
	if len(voters) == 0 {
		in.Fail("a roster has no voters")
	}
	for i := range voters {
		voters[i] = membership.Member{ID: membership.NodeID(in.Text()), Name: in.Text(), Address: in.Text()}
	}
	return voters
}
