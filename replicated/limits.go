package replicated

const (
	// MaxDelta is the most that a replica stages from a peer, in bytes.
	MaxDelta = 64 << 30
	// maxBatch is above SQLite's own limit of 1,000,000,000 bytes to a row.
	maxBatch   = 1 << 30
	maxHeader  = 64 << 20
	maxNames   = 1 << 20
	maxWriters = 1 << 16
	maxCells   = 1 << 22 // of one tuple
	maxNoticed = 1 << 16 // ids in one notice of a burial
	maxLife    = 1 << 40 // below the time of any edit
	// maxExpansion bounds how far a batch of over 4 MB may decompress.
	maxExpansion = 100
	// maxTime, in the year 148,000, leaves room for every write to beat the last.
	maxTime = 1 << 62

	// maxRuns is how far back a writer's seals can be recognised. A peer
	// that is further behind is sent all of that writer's changes again.
	maxRuns = 512
	// maxLosses is how many lost edits a replica lists; the oldest go first.
	maxLosses = 10_000

	batchSize = 128 << 10 // bytes of tuples that are compressed together
	cacheSize = 2 << 20   // bytes of decoded tuples kept in memory
)
