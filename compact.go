package synql

import "context"

// CompactOptions are the choices of [Replica.Compact].
type CompactOptions struct {
	// Now forgets every deleted row, however recent. Its values are erased from this file,
	// free pages included, and from the file of each replica that hears of it.
	Now bool
}

// Compaction is what [Replica.Compact] did.
type Compaction struct {
	// Forgotten counts the deleted rows that were forgotten.
	Forgotten int `json:"forgotten"`
	// Recent counts those that are not old enough, and Held those that a conflict, or a row that stays, still needs.
	Recent int `json:"recent"`
	Held   int `json:"held"`
	// Freed and Used are bytes of the file: those that SQLite can now use again, and those that are in use.
	Freed int64 `json:"freed"`
	Used  int64 `json:"used"`
}

// Compact forgets the rows that have been deleted for longer than [InitOptions.Keep], as a
// sync does when that is due. The other replicas forget them as they hear of it. No row changes.
func (r *Replica) Compact(ctx context.Context, options CompactOptions) (Compaction, error) {
	c, err := r.file.Compact(ctx, options.Now)
	if err != nil {
		return Compaction{}, err
	}
	return Compaction{Forgotten: c.Buried, Recent: c.Recent, Held: c.Held, Freed: max(0, c.Before-c.After), Used: c.After}, nil
}
