package synql

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/BurntSushi/toml"

	"github.com/synql-go/synql/internal/plan"
)

// readProfile returns the choices in a TOML file, or none for an empty path.
func readProfile(path string) ([]plan.Choice, error) {
	const maxSize = 4 << 20
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s: %w: a profile has at most 4 MiB", path, ErrBadChoice)
	}
	var options InitOptions
	read, err := toml.Decode(string(data), &options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %w", path, ErrBadChoice, err)
	}
	if unknown := read.Undecoded(); len(unknown) > 0 {
		var keys []string
		for _, f := range options.fields() {
			keys = append(keys, f.flag)
		}
		return nil, fmt.Errorf("%s: %w: there is no key %q; a profile has %s", path, ErrBadChoice, unknown[0].String(), strings.Join(keys, ", "))
	}
	return options.choices(), nil
}

// TOML returns the plan as a profile for [InitOptions.Profile]. It has the choices in force and
// the recommended ones, each under its reason. Advice that is in doubt is commented out.
func (p *Plan) TOML() string {
	var out strings.Builder
	out.WriteString("# Choices for synql init --profile. A choice that is commented out is for you to decide.\n")
	entries := slices.Clone(p.Taken)
	for _, c := range p.inForce {
		if !slices.ContainsFunc(p.Taken, func(a Advice) bool { return a.Flag == c.Flag && a.Value == c.Value }) {
			entries = append(entries, Advice{Flag: c.Flag, Value: c.Value, Recommended: true})
		}
	}
	byFlag := map[string][]Advice{}
	for _, a := range append(entries, p.Advice...) {
		byFlag[a.Flag] = append(byFlag[a.Flag], a)
	}
	for _, f := range new(InitOptions).fields() {
		switch entries := byFlag[f.flag]; {
		case len(entries) == 0:
		case f.text != nil:
			out.WriteString("\n" + tomlEntry("", entries[0], fmt.Sprintf("%s = %q", f.flag, entries[0].Value)))
		case f.list == nil:
			out.WriteString("\n" + tomlEntry("", entries[0], f.flag+" = true"))
		default:
			out.WriteString("\n" + f.flag + " = [\n")
			for _, a := range entries {
				out.WriteString(tomlEntry("  ", a, `"`+escaped(strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(a.Value))+`",`))
			}
			out.WriteString("]\n")
		}
	}
	for _, a := range byFlag[""] {
		out.WriteString("\n# " + escaped(a.Text) + "\n")
	}
	return out.String()
}

func tomlEntry(indent string, a Advice, line string) string {
	if !a.Recommended {
		line = "# " + line
	}
	if a.Text != "" {
		line = "# " + escaped(a.Text) + "\n" + indent + line
	}
	return indent + line + "\n"
}

// escaped spells out, as TOML does, each character that could end a line or act on a terminal.
// The library's encoder leaves some of those as they are, and cannot write comments.
func escaped(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			fmt.Fprintf(&out, `\U%08X`, r)
		}
	}
	return out.String()
}
