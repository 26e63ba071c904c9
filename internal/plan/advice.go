package plan

import (
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Advice is something that deserves a decision, with the choice that would act on it, if there is one.
type Advice struct {
	Text string
	Choice
	// Sure is set if the choice is safe to take unasked, as --auto does.
	Sure bool
	// Table is the table that it is about, if it is also to be taken for a table that a migration adds.
	Table *schema.Table
}

// A recommender finds one kind of advice.
type recommender func(survey) []Advice

// survey is what a recommender looks at. Its model has the sure advice of the recommenders before it.
type survey struct {
	Planned
	conn    *sqlite.Conn
	objects schema.Objects
	// existed is set if the file is a replica already.
	existed bool
}

var (
	// openers run before there is a model, since their advice may be needed to build one.
	openers = []recommender{standIns, programProfile}
	// recommenders are all the others, in the order in which they are heard.
	recommenders = []recommender{programProfile, doubtfulRefs, versionRecords, upgrades, givenIDs, duplicates, programKeys, counters, virtualTables}
)

func choicesOf(advice []Advice) (choices []Choice) {
	for _, a := range advice {
		choices = append(choices, a.Choice)
	}
	return choices
}

// recommend returns the advice that no choice has answered. All that is sure can be taken together.
func (p planner) recommend(from []recommender, plan *Planned, chosen []Choice) (all []Advice) {
	s, settings := survey{*plan, p.conn, p.objects, len(p.last.Layout.Tables) > 0}, plan.Model.Settings
	answered := slices.Concat(chosen, inForce(p.last), inForce(plan.Model))
	accept := func(advice ...Advice) bool {
		more := slices.Concat(chosen, choicesOf(advice))
		m, err := p.try(settings, more)
		if err == nil {
			s.Model, chosen = m, more
		}
		return err == nil
	}
	for _, find := range from {
		found := slices.DeleteFunc(find(s), func(a Advice) bool { return a.Flag != "" && settled(a.Choice, answered) })
		sure := slices.DeleteFunc(slices.Clone(found), func(a Advice) bool { return !a.Sure })
		if len(sure) > 0 && !accept(sure...) {
			found = slices.DeleteFunc(found, func(a Advice) bool { return a.Sure && !accept(a) })
		}
		all, answered = append(all, found...), append(answered, choicesOf(sure)...)
	}
	return all
}
