// Package scenarios holds the Go, Python and Node clients to the same promises. It has only tests.
//
// Each scenario drives a small program for each client. The program takes its configuration as an argument, reads one
// command on each line of its input, and carries them out side by side. It answers on file descriptor 3, with lines
// that start with a command's id. The last line of each command is "done", "stopped" or "error CODE MESSAGE".
package scenarios
