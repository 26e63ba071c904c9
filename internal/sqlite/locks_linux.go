package sqlite

import "golang.org/x/sys/unix"

// lockQueries are both needed to see this process's other connections: each
// kind of query overlooks the caller's own locks of that kind.
var lockQueries = []int{unix.F_GETLK, unix.F_OFD_GETLK}
