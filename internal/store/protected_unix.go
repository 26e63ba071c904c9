//go:build unix

package store

import "golang.org/x/sys/unix"

func canWriteIn(folder string) bool { return unix.Access(folder, unix.W_OK) == nil }
