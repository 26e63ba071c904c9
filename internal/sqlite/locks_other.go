//go:build !linux && !darwin

package sqlite

// UseOf cannot tell here: the system has no way to ask about a lock but to take it.
func UseOf(string) Use { return Unused }

func sharedWithOthers(string) bool { return true }

func othersReadLog(string) bool { return false }
