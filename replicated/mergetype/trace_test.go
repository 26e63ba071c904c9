package mergetype

import (
	"compress/gzip"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/synql-go/synql/internal/value"
)

// patch is a trace's [position, deleted, inserted], counted in code points.
type patch struct {
	at, deleted int
	inserted    string
}

func (p *patch) UnmarshalJSON(b []byte) error {
	return json.Unmarshal(b, &[]any{&p.at, &p.deleted, &p.inserted})
}

// TestEditingTrace replays a file of sequential_traces in github.com/josephg/editing-traces.
func TestEditingTrace(t *testing.T) {
	path := os.Getenv("SYNQL_EDITING_TRACE")
	if path == "" {
		t.Skip("set SYNQL_EDITING_TRACE to a .json.gz file of josephg/editing-traces")
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = file.Close() })
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	var trace struct {
		StartContent, EndContent string
		Txns                     []struct{ Patches []patch }
	}
	if err := json.NewDecoder(unzipped).Decode(&trace); err != nil || len(trace.Txns) == 0 {
		t.Fatalf("%d transactions: %v", len(trace.Txns), err)
	}

	// Two replicas take turns. A long trace is sealed every few transactions.
	const maxSeals, turn = 20_000, 1000
	a, b, _ := replicas(t, "text", value.OfText(trace.StartContent))
	note, typed, seals := []rune(trace.StartContent), len(trace.StartContent), 0
	for txns := range slices.Chunk(trace.Txns, (len(trace.Txns)+maxSeals-1)/maxSeals) {
		for _, txn := range txns {
			for _, p := range txn.Patches {
				note = slices.Replace(note, p.at, p.at+p.deleted, []rune(p.inserted)...)
				typed += len(p.inserted)
			}
		}
		a.text(string(note))
		if h, _ := headOf(a.parts); h.merged != "" {
			t.Fatalf("seal %d: the operations do not give the text", seals)
		}
		if seals++; seals%turn == 0 {
			b.pull(a)
			a, b = b, a
		}
	}
	if settle(a, b).S != trace.EndContent {
		t.Fatal("the replicas do not show the final text")
	}
	t.Logf("%d transactions in %d seals; %d bytes typed, %d left; the state is %.1f times what was typed",
		len(trace.Txns), seals, typed, len(trace.EndContent), float64(size(a.parts))/float64(typed))
}
