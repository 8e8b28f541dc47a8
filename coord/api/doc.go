// Package api holds what travels between clients and nodes: requests, answers, errors and limits.
// It imports nothing else of Rubicon's, so that clients stay small.
package api
