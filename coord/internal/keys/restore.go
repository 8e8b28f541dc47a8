package keys

import (
	"strconv"
	"strings"
	"time"

	"rubicon/membership"
)

// The id of a restored cluster ends with the time of the restore, which its spaces take for their first revision.
// The id is the one thing that every node has and that any release carries along, even one that knows no keys.
const (
	restoreMark = "-r"
	restoreBase = 36
)

// RestoredCluster returns the id for a cluster that is restored now.
func RestoredCluster(random string, now time.Time) membership.ClusterID {
	const firstRaised = 2
	return membership.ClusterID(random + restoreMark + strconv.FormatInt(max(now.UnixMicro(), firstRaised), restoreBase))
}

func restoreTime(cluster membership.ClusterID) (micros int64, restored bool) {
	_, digits, _ := strings.Cut(string(cluster), restoreMark)
	micros, err := strconv.ParseInt(digits, restoreBase, 64)
	return micros, err == nil
}
