//go:build !linux && !darwin

package sqlite

import "time"

// UseOf cannot tell here: the system has no way to ask about a lock but to take it.
func UseOf(string) Use { return Unused }

// Watch cannot tell either.
func Watch(string, time.Duration) (writing bool, busy time.Duration) { return false, 0 }

func sharedWithOthers(string) bool { return true }

func othersReadLog(string) bool { return false }
