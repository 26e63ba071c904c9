package sqlite

import "golang.org/x/sys/unix"

// lockQueries see only the locks of other processes.
var lockQueries = []int{unix.F_GETLK}
