package etcdapi

import (
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func unimplemented(advice string) error { return status.Error(codes.Unimplemented, "rubicon: "+advice) }

var (
	errUseTokens = unimplemented("users, roles and rights are the lines of `rubicon serve --tokens-file`")
	errUseDigest = unimplemented("nodes compare their states by themselves; `rubicon status` shows the result")

	insteadOf = map[string]error{
		pb.Cluster_MemberAdd_FullMethodName:      unimplemented("use `rubicon serve --join` and `rubicon member add`"),
		pb.Cluster_MemberPromote_FullMethodName:  unimplemented("use `rubicon member add`"),
		pb.Cluster_MemberRemove_FullMethodName:   unimplemented("use `rubicon member remove`"),
		pb.Cluster_MemberUpdate_FullMethodName:   unimplemented("restart the node with `rubicon serve --peer-advertise`"),
		pb.Maintenance_Snapshot_FullMethodName:   unimplemented("use `rubicon snapshot save`"),
		pb.Maintenance_MoveLeader_FullMethodName: unimplemented("there is no leader to move: any node may stop, and `rubicon status` shows them"),
		pb.Maintenance_Downgrade_FullMethodName:  unimplemented("there is no storage version to lower; `rubicon status` shows each node's release"),
		pb.Maintenance_Hash_FullMethodName:       errUseDigest,
		pb.Maintenance_HashKV_FullMethodName:     errUseDigest,
	}
)

// checkImplemented refuses those of etcd's calls that are done otherwise here, and says how.
func checkImplemented(method string) error {
	if strings.HasPrefix(method, "/etcdserverpb.Auth/") && method != pb.Auth_Authenticate_FullMethodName && method != pb.Auth_AuthStatus_FullMethodName {
		return errUseTokens
	}
	return insteadOf[method]
}
