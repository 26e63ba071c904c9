package replicated

// Reindex works out again all that follows from the tuples: the index of ids, the
// index of changes and the mirror of the registers. Entries that are there do no harm.
func (s *State) Reindex() {
	for t := range s.All() {
		s.ids.Put(t.ID.key(), int64(t.Num))
		stamps := make([]*Stamp, len(t.Cells))
		for i := range t.Cells {
			stamps[i] = t.Cells[i].Stamp
		}
		s.noteChange(t.Num, stamps)
		s.mirror(t)
	}
	for _, b := range s.allBurials(func(*burial) bool { return true }) {
		s.noteChange(burialBlock<<blockShift, []*Stamp{&b.Stamp})
	}
	s.registers = nil // none has changed
}
