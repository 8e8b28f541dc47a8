// Package api holds what travels between clients and nodes: requests, answers, errors and limits, and the rules
// for valid input, which nodes, the Go client and the command line share.
// It imports nothing else of Rubicon's, so that clients stay small.
package api
