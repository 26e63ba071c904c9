package folder

import "time"

// Limits on what is read from a folder. docs/folder.md lists them.
const (
	maxEntries = 100_000  // names in the database's place, whoever put them there
	maxFiles   = 10_000   // of those, named as synql's are
	maxHeader  = 8 << 20  // bytes; holds two versions of 65,536 writers, and the records
	maxChunk   = 64 << 10 // bytes of a body to a frame
	maxSeal    = 1 << 10  // bytes of the signature at a file's end
	maxBody    = 64 << 30
	maxReaders = 1024 // age opens no file that has more
	maxRefusal = 16   // refusals that one inviter leaves at a time

	readPatience  = 5 * time.Second  // for the next part of a file
	listPatience  = 10 * time.Second // a disk may have to spin up
	writePatience = 2 * time.Minute
	readAtOnce    = 32 // headers, so that placeholders are waited for together
)

// How the folder is kept small.
const (
	// maxChain is how many files a chain has before its end is replaced by one.
	maxChain = 24
	// longAgo is the age at which a whole file is written afresh, without what has been forgotten since.
	// It is also how long a notice stays, and how late a request may arrive.
	longAgo = 30 * 24 * time.Hour
	// retryDamaged is how soon a damaged file is read again, although its size and time are the same.
	retryDamaged = 10 * time.Minute
	// pleadAfter is how long a file must have been of no use before the others are asked to make up for it.
	pleadAfter = time.Hour
	// abandoned is the age at which a file that was never finished is removed.
	abandoned = time.Hour
)
