package gateway

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/admission"
)

type stuckWork struct{}

func (stuckWork) Start(time.Duration) {}
func (stuckWork) Refuse()             {}

func newGateway() *Gateway { return &Gateway{metrics: newMetrics(prometheus.NewRegistry())} }

type receiver struct {
	deliver func(*Call)
	behind  bool
}

func (r receiver) Deliver(c *Call)           { r.deliver(c) }
func (r receiver) Notify(api.SessionMessage) {}
func (r receiver) IsBehind() bool            { return r.behind }

func sessionOf(g *Gateway, to receiver) *Session {
	cl := g.NewClient(access.Anyone(), nil)
	cl.session = &Session{client: cl, to: to, acquiring: map[uint64]*Call{}, waiting: map[string]*Call{}}
	return cl.session
}

// The node has no service, so a call that reached it would panic.
func TestACallWhoseCallerHasLeftIsNeverStarted(t *testing.T) {
	var got []string
	server := newGateway()
	s := sessionOf(server, receiver{deliver: func(c *Call) { got = append(got, fmt.Sprint(c.ID, " ", c.Answer.Error.Code)) }})
	var ordinary [api.MinCallsUnderWay]admission.Ticket
	for i := range ordinary {
		ordinary[i].Work = stuckWork{}
		server.admission.Enter(&ordinary[i])
		server.admission.Enter(&admission.Ticket{Work: stuckWork{}, Class: admission.Withdrawal})
	}
	retry := api.Retry{Request: "the-second-request"}
	for _, request := range []api.SessionRequest{
		{ID: 1, Acquire: &api.AcquireRequest{Name: "a"}},
		{ID: 1, Cancel: true},
		{ID: 2, Acquire: &api.AcquireRequest{Name: "a", Retry: retry}},
		{ID: 3, Release: &api.ReleaseRequest{Name: "a", Retry: retry}},
		{ID: 4, Acquire: &api.AcquireRequest{Name: "a"}},
		{ID: 5, Show: &api.ShowRequest{Name: "a"}},
	} {
		c := &Call{SessionRequest: request}
		if err := c.Prepare(s.client, time.Now()); err != nil {
			t.Fatal(err)
		}
		s.begin(nil, c)
	}
	s.acquiring[4].hangUp(nil)
	s.gone = true
	for i := range ordinary {
		server.admission.Leave(&ordinary[i], false)
	}
	server.Admit()
	server.Admit()
	if want := []string{"1 cancelled", "2 cancelled", "5 too_many"}; !slices.Equal(got, want) || server.ShedsLoad() {
		t.Errorf("the answers are %v, and the node sheds load: %v", got, server.ShedsLoad())
	}
}
