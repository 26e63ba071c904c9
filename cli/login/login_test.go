package login

import (
	"encoding/xml"
	"io"
	"slices"
	"strings"
	"testing"
)

func TestDefinitionsKeepEachWordAsItIs(t *testing.T) {
	job := Job{Command: []string{`C:\Program Files\synql.exe`, `<a> & "b" 5%`, `D:\dir\`}}
	var parsed struct {
		Words []string `xml:"dict>array>string"`
		Line  string   `xml:"Actions>Exec>Arguments"`
	}
	for _, m := range []*Manager{launchd("/Users/R&D", 501), taskScheduler("config", `PC\R&D`)} {
		text, err := m.Define(job)
		if err != nil {
			t.Fatal(err)
		}
		decoder := xml.NewDecoder(strings.NewReader(text))
		decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // it is encoded when it is written
		if err := decoder.Decode(&parsed); err != nil {
			t.Fatalf("%s: %v", m.Name, err)
		}
		if _, err := m.Define(Job{Command: []string{"synql", "two\nlines"}}); err == nil {
			t.Errorf("%s takes a line break", m.Name)
		}
	}
	if !slices.Equal(parsed.Words, job.Command) {
		t.Errorf("launchd gets %q", parsed.Words)
	}
	if want := `--headless "C:\Program Files\synql.exe" "<a> & \"b\" 5%" "D:\dir\\"`; parsed.Line != want {
		t.Errorf("the Task Scheduler gets %s", parsed.Line)
	}
}
