package coord

import (
	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

// peerHandler takes what the mesh brings.
type peerHandler struct{ *engine }

func (h peerHandler) Frame(from membership.NodeID, encoded []byte) {
	frame, err := replica.DecodeFrame(encoded)
	if err != nil {
		h.metrics.badFrames.Inc()
		h.config.Logger.Debug("dropped a frame", "peer", from, "error", err)
		return
	}
	h.postAndTurn(event{from: from, frame: frame})
}

func (h peerHandler) Changed() {
	h.peersChanged.Store(true)
	h.wakeLoop()
}

func (h peerHandler) Rejected(err error) { h.fail(err) }

// readPeers hands the failure detector's opinion to the replica, and notes where peers are for the next start.
func (e *engine) readPeers() {
	var peers []replica.Peer
	addresses := map[string]string{}
	for _, p := range e.mesh.Peers() {
		member := membership.Member{ID: p.ID, Name: p.Name, Address: p.Address}
		peers = append(peers, replica.Peer{Member: member, Suspected: p.Suspected, RoundTrip: p.RoundTrip})
		addresses[string(p.ID)] = p.Address
	}
	e.replica.SetPeers(peers)
	e.warnings.update(e.config.Logger, e.replica.Now(), e.allWarnings())
	e.keeper.update(func(identity *persist.Identity) {
		if len(addresses) > 0 {
			identity.Addresses = addresses
		}
		if e.replica.Now() > e.grace {
			identity.Grace = 0
		}
	})
}
