//go:build unix

package store

import "syscall"

// fileNumber returns a file's inode, or 0.
func fileNumber(path string) uint64 {
	var stat syscall.Stat_t
	if syscall.Stat(path, &stat) != nil {
		return 0
	}
	return stat.Ino
}
