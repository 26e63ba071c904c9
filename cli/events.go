package cli

import (
	"github.com/synql-go/synql"
)

// eventLine is one line of `serve --json`. Each kind has its own fields, and always has all of them.
type eventLine struct {
	Event synql.EventKind `json:"event"`
	DB    string          `json:"db"`

	Addresses []string `json:"addresses,omitzero"`
	UI        string   `json:"ui,omitzero"`

	Member *synql.Member `json:"member,omitzero"`

	Tables []changedTable `json:"tables,omitzero"`

	Conflicts []synql.Conflict `json:"conflicts,omitzero"`
	Count     *int             `json:"count,omitzero"`

	AwaitsPause *bool           `json:"awaits_pause,omitzero"`
	MustUpgrade *bool           `json:"must_upgrade,omitzero"`
	Waiting     []synql.Waiting `json:"waiting,omitzero"`

	Error string `json:"error,omitzero"`
}

type changedTable struct {
	Table string          `json:"table"`
	Keys  [][]synql.Value `json:"keys"`
}

func lineOf(db string, e synql.Event) eventLine {
	line := eventLine{Event: e.Kind, DB: db}
	switch e.Kind {
	case synql.EventListening:
		line.Addresses = append([]string{}, e.Addresses...)
	case synql.EventMember:
		line.Member = &e.Member
	case synql.EventChanged:
		for _, change := range e.Changes {
			line.Tables = append(line.Tables, changedTable(change))
		}
	case synql.EventConflict:
		line.Conflicts, line.Count = append([]synql.Conflict{}, e.Conflicts...), &e.Count
	case synql.EventWaiting:
		line.AwaitsPause, line.MustUpgrade, line.Waiting = &e.AwaitsPause, &e.MustUpgrade, append([]synql.Waiting{}, e.Waiting...)
	case synql.EventError:
		line.Error = e.Err.Error()
	}
	return line
}
