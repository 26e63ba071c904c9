//go:build !unix

package store

func fileNumber(string) uint64 { return 0 }
