// Package ondisk checks the rule "on disk before it is sent" for the simulators. It reads the bytes that have reached
// their disks with a decoder of its own, so it trusts neither what a node believes to be synced nor how it replays.
//
// A disk may have moved on while a message waited for it, so the rule asks for what is reported, or something later.
package ondisk

import (
	"errors"
	"fmt"

	"rubicon/caesar"
)

// Voters is the disks of one epoch's voters.
type Voters []Disk

// CheckOwn returns an error if a message reports something of its sender that this, the sender's disk, lacks.
func (d *Disk) CheckOwn(m *caesar.Message) error {
	r, lacks := d.record(m.ID), ""
	switch m.Kind {
	case caesar.FastPropose, caesar.Retry, caesar.Recover:
		if m.Ballot == 0 && m.ID.Seq() >= d.reserved {
			lacks = "an id outside the window"
		} else if !r.hasPromised(m.Ballot) {
			lacks = "a ballot"
		}
	case caesar.FastReply:
		if !r.hasVoted(m.Status, m.Timestamp) {
			lacks = "a vote"
		}
	case caesar.RetryReply:
		if !r.hasAccepted(m.Ballot) {
			lacks = "an acceptance"
		}
	case caesar.RecoverReply:
		if !r.hasPromised(m.Ballot) {
			lacks = "a promise"
		} else if m.Status == caesar.Voted && !r.hasVoted(m.Status, m.Timestamp) ||
			m.Status == caesar.Accepted && !r.hasAccepted(m.ValueBallot) {
			lacks = "a record"
		}
	case caesar.Progress:
		if !d.hasApplied(m.Preds.Base) {
			return fmt.Errorf("on disk: progress %v is ahead of the disk", m.Preds.Base)
		}
	}
	if lacks != "" {
		return fmt.Errorf("on disk: %s leaves for %v at ballot %d, and the disk has %+v", lacks, m.ID, m.Ballot, r)
	}
	return nil
}

func (r record) hasPromised(b caesar.Ballot) bool {
	return r.status == caesar.Stable || r.promised >= b
}

func (r record) hasAccepted(b caesar.Ballot) bool {
	return r.status == caesar.Stable || r.status == caesar.Accepted && r.ballot >= b
}

func (r record) hasVoted(vote caesar.Status, t caesar.Timestamp) bool {
	return r.status >= caesar.Accepted || r.status == vote && r.timestamp == t
}

func (d *Disk) hasApplied(f caesar.Frontier) bool {
	for leader, seq := range f {
		if seq > 0 && !d.hasAppliedThrough(caesar.NewID(caesar.Voter(leader), seq-1)) {
			return false
		}
	}
	return true
}

// hasAppliedThrough reports whether id and all earlier ones of its leader are applied.
func (d *Disk) hasAppliedThrough(id caesar.ID) bool {
	dense := &d.dense[id.Leader()]
	for *dense <= id.Seq() && d.applied.Contains(caesar.NewID(id.Leader(), *dense)) {
		*dense++
	}
	return *dense > id.Seq()
}

// CheckShared returns an error if a message reports something of the cluster that its disks do not bear out: a
// decision, or that commands may be forgotten.
func (v Voters) CheckShared(m *caesar.Message) (err error) {
	switch m.Kind {
	case caesar.Decided:
		return v.CheckDecision(m.ID)
	case caesar.LogReply:
		for _, e := range m.Page.Entries {
			err = errors.Join(err, v.CheckDecision(e.ID))
		}
	case caesar.Forgotten:
		return v.checkForgotten(m.ID)
	case caesar.FastReply, caesar.RetryReply:
		for leader, seq := range m.Preds.Base {
			if seq > 0 {
				err = errors.Join(err, v.checkForgotten(caesar.NewID(caesar.Voter(leader), seq-1)))
			}
		}
	}
	return err
}

// CheckDecision returns an error unless a decision that is sent or applied would survive a crash of every node:
// a disk has it, or a majority's have accepted it, or all have voted for it.
func (v Voters) CheckDecision(id caesar.ID) error {
	accepted, voted := 0, 0
	for i := range v {
		switch v[i].record(id).status {
		case caesar.Stable:
			return nil
		case caesar.Accepted:
			accepted++
		case caesar.Voted:
			voted++
		}
	}
	if accepted <= len(v)/2 && accepted+voted < len(v) {
		return fmt.Errorf("on disk: a decision of %v is shown, and of %d disks none has it, %d have an acceptance and %d a vote",
			id, len(v), accepted, voted)
	}
	return nil
}

func (v Voters) checkForgotten(id caesar.ID) error {
	applied := 0
	for i := range v {
		if v[i].hasAppliedThrough(id) {
			applied++
		}
	}
	if applied <= len(v)/2 {
		return fmt.Errorf("on disk: %v is forgotten, and only %d of %d disks have applied it", id, applied, len(v))
	}
	return nil
}
