package httpapi

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/httpapi/internal/access"
	"rubicon/coord/internal/admission"
)

type stuckWork struct{}

func (stuckWork) Start(time.Duration) {}
func (stuckWork) Refuse()             {}

// The node has no service, so a call that reached it would panic.
func TestACallWhoseCallerHasLeftIsNeverStarted(t *testing.T) {
	server := &Server{metrics: newMetrics(prometheus.NewRegistry(), newConnections(limits{})), audit: newAudit(slog.New(slog.DiscardHandler))}
	s := &session{outbox: newOutbox(api.MaxCallsPerSession), acquiring: map[uint64]*call{}, waiting: map[string]*call{}}
	s.client = client{server: server, bearer: new(access.Bearer), onAnswer: s.answered}
	var ordinary [api.MinCallsUnderWay]admission.Ticket
	for i := range ordinary {
		ordinary[i].Work = stuckWork{}
		server.intake.Enter(&ordinary[i])
		server.intake.Enter(&admission.Ticket{Work: stuckWork{}, Class: admission.Withdrawal})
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
		c := &call{SessionRequest: request, client: &s.client}
		if err := c.identify(); err != nil {
			t.Fatal(err)
		}
		s.begin(nil, c)
	}
	s.acquiring[4].hangUp(nil)
	s.gone = true
	for i := range ordinary {
		server.intake.Leave(&ordinary[i], false)
	}
	server.Admit()
	server.Admit()
	var got []string
	for _, l := range s.outbox.letters {
		got = append(got, fmt.Sprint(l.message.ID, " ", l.message.Error.Code))
	}
	if want := []string{"1 cancelled", "2 cancelled", "5 too_many"}; !slices.Equal(got, want) || server.ShedsLoad() {
		t.Errorf("the answers are %v, and the node sheds load: %v", got, server.ShedsLoad())
	}
}
