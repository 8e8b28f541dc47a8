// Package sim simulates whole clusters, in its tests. Each node runs the production replica, service and machine,
// and speaks and stores their production encodings. The network, clocks, disks, failure detector and clients are fake,
// and all draw on one random source, so a seed replays a run exactly:
//
//	go test ./coord/sim -run TestSeeds -first 1234 -seeds 1 -story
package sim
