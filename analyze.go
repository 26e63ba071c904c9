package synql

import "context"

// Analysis is what concurrent writes could do to a schema's constraints.
type Analysis struct {
	Constraints []Constraint `json:"constraints"`
	// Free describes the writes that never need another replica.
	Free []string `json:"free"`
}

// Constraint is a constraint, an invariant, or a table's rule for merging its rows.
type Constraint struct {
	// Table is empty for an invariant over several.
	Table string          `json:"table"`
	Text  string          `json:"text"`
	Pairs []OffendingPair `json:"pairs"`
	// BrokenBy shows rows that break an invariant. Only writes made before their
	// replica had heard of it can.
	BrokenBy string `json:"broken_by,omitempty"`
}

// OffendingPair is two writes that are each valid alone, and could conflict.
type OffendingPair struct {
	Writes [2]string `json:"writes"`
	// Prevented is set if the two coordinate. Otherwise the merge repairs.
	Prevented bool `json:"prevented"`
	// Remedy says by which lock or rights, or how.
	Remedy string `json:"remedy"`
}

// Analyze explains each replicated table, Synql or AQL, and each invariant. Its
// texts are for people, and may change.
func (r *Replica) Analyze(ctx context.Context) (*Analysis, error) {
	constraints, free, err := r.aql.Analyze(ctx)
	if err != nil {
		return nil, r.fault(err)
	}
	analysis := &Analysis{Constraints: []Constraint{}, Free: append([]string{}, free...)}
	for _, c := range constraints {
		pairs := make([]OffendingPair, len(c.Pairs))
		for i, p := range c.Pairs {
			pairs[i] = OffendingPair(p)
		}
		analysis.Constraints = append(analysis.Constraints, Constraint{c.Table, c.Text, pairs, c.BrokenBy})
	}
	return analysis, nil
}
