package api

// Cluster answers GET /v1/cluster. It is one node's view.
type Cluster struct {
	Cluster string   `json:"cluster"`
	Epoch   uint64   `json:"epoch"`
	Rules   uint32   `json:"rules"`
	Node    string   `json:"node"` // the name of the node that answers
	Ready   bool     `json:"ready"`
	Problem string   `json:"problem,omitzero"` // why it is not ready
	Members []Member `json:"members"`
	// Warnings name what is slow, missing or risky, a sentence each.
	Warnings []string `json:"warnings,omitzero"`
	// Paused is for how much longer a restored cluster grants nothing.
	Paused Duration `json:"paused,omitzero"`

	Locks   int `json:"locks"`
	Waiters int `json:"waiters"`
	Leases  int `json:"leases"`

	Decisions Decisions `json:"decisions"`
}

// Member is a voter, or a node that has joined and waits for a vote.
type Member struct {
	Name        string   `json:"name"`
	ID          string   `json:"id"`
	Voter       bool     `json:"voter"`
	Healthy     bool     `json:"healthy"`
	Address     string   `json:"address"` // for clients; empty until the node has been heard from
	PeerAddress string   `json:"peer_address"`
	Version     string   `json:"version"`
	RoundTrip   Duration `json:"round_trip"`
	Lag         uint64   `json:"lag"` // commands that the answering node has applied and this one has not confirmed
	// Sync is how long its disk has lately taken for a write. It is zero if the node does not say.
	Sync Duration `json:"sync,omitzero"`
	// EtcdAddress is the URL at which it serves etcd's API, if it does and has been heard from.
	EtcdAddress string `json:"etcd_address,omitzero"`
}

// Decisions counts how the commands that a node led since its start were decided.
type Decisions struct {
	Fast      uint64 `json:"fast"`
	Slow      uint64 `json:"slow"`
	Retried   uint64 `json:"retried"`
	Recovered uint64 `json:"recovered"`
}

// MemberChange is the body of POST /v1/cluster/members: names of nodes. Both together replace one by the other.
type MemberChange struct {
	Add    string `json:"add,omitzero"`
	Remove string `json:"remove,omitzero"`
}

// Backup describes a backup file, as `rubicon snapshot status` prints it.
type Backup struct {
	Cluster string   `json:"cluster"`
	Epoch   uint64   `json:"epoch"`
	Rules   uint32   `json:"rules"`
	Voters  []string `json:"voters"`
	Locks   int      `json:"locks"`
	Waiters int      `json:"waiters"`
	Leases  int      `json:"leases"`
	Keys    int      `json:"keys"`
}
