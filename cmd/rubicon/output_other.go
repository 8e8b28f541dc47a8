//go:build !unix

package main

func writeFromBackground() {}
