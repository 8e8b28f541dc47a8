package etcdcompat

import (
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// oddBodies compares what no encoder of messages would send, and the calls that have nothing to vary.
func (p pair) oddBodies(t *testing.T) {
	for path, bodies := range map[string][]string{
		"kv/range": {
			``, `{`, `[]`, `null`, `{"key":1}`, `{"key":"!"}`, `{"key":"YQ"}`, `{"key":"YQ==","key":"Yg=="}`, `{"key":"YQ=="} more`,
			`{"key":"YQ==","rangeEnd":"AA==","limit":1,"unknown":[]}`, `{"key":"YQ==","limit":1.5}`, `{"key":"YQ==","limit":null}`,
			`{"key":"YQ==","limit":"9223372036854775808"}`, `{"key":"YQ==","sort_order":"UP"}`, `{"key":"YQ==","keys_only":"true"}`,
		},
		"kv/txn":                 {`{}`, `{"compare":[null]}`, `{"success":[{"request_put":{},"request_range":{}}]}`},
		"kv/lease/timetolive":    {`{"ID":-1}`},
		"kv/lease/revoke":        {`{"ID":-1}`},
		"kv/nothing":             {`{}`},
		"lock/unlock":            {``, `{`, `{"key":1}`},
		"maintenance/alarm":      {`{}`},
		"maintenance/defragment": {`{}`},
		"auth/authenticate":      {`{"name":"a","password":"b"}`},
		"auth/status":            {`{}`},
	} {
		for _, body := range bodies {
			want, got := overText(t.Context(), t, p.etcd, path, []byte(body)), overText(t.Context(), t, p.rubicon, path, []byte(body))
			if want != got {
				t.Errorf("%s %s\netcd:    %s\nRubicon: %s", path, body, want, got)
			}
		}
	}
}

func (p pair) largeRequests(t *testing.T) {
	for _, size := range []int{1535 << 10, 1537 << 10, 2049 << 10} {
		p.compare(t.Context(), t, putCall(&pb.PutRequest{Key: []byte("large"), Value: make([]byte, size)}))
	}
}

// deliberateDifferences are calls that only etcd takes. docs/etcd.md lists them, and the differences in timing and rights.
func (p pair) deliberateDifferences(t *testing.T) {
	read := &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: []byte("none")}}}
	nested := &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: &pb.TxnRequest{Success: slices.Repeat([]*pb.RequestOp{read}, 64)}}}
	for refusal, c := range map[string]call{
		"a key is longer than 4096 bytes": putCall(&pb.PutRequest{Key: make([]byte, 4097)}),
		"too large lease TTL":             grantCall(5, 30*24*60*60+1),
		"does not support custom sort":    rangeStreamCall(&pb.RangeRequest{Key: []byte("a"), SortTarget: pb.RangeRequest_MOD}),
		"too many operations":             txnCall(&pb.TxnRequest{Success: slices.Repeat([]*pb.RequestOp{nested}, 64)}),
	} {
		ofEtcd, ofRubicon := overGRPC(t.Context(), t, p.etcd, c), overGRPC(t.Context(), t, p.rubicon, c)
		if !strings.HasPrefix(ofEtcd, "{") || !strings.Contains(ofRubicon, refusal) {
			t.Errorf("only Rubicon should say %q\netcd:    %.200s\nRubicon: %.200s", refusal, ofEtcd, ofRubicon)
		}
	}
}
