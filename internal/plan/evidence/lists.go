package evidence

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// mentioned is numbers inside a text that look like ids.
type mentioned struct {
	// key is the JSON key that they stand under, or "" if they are the whole text.
	key     string
	numbers []int64
}

// maxText is the longest text that is searched for ids.
const maxText = 1 << 16

var (
	listPattern   = regexp.MustCompile(`^[\[{(,;|/ "]*\d+([,;|/ "]+\d+)*[\]}),;|/ "]*$`)
	numberPattern = regexp.MustCompile(`\d+`)
)

// mentions finds lists such as "1,2" and "[3]", and the values of JSON keys that say id.
func mentions(text string) []mentioned {
	switch {
	case text == "" || len(text) > maxText || !strings.ContainsRune(`[{(,;|/0123456789`, rune(text[0])):
		return nil
	case listPattern.MatchString(text):
		return []mentioned{{"", numbersIn(text)}}
	case text[0] == '[' || text[0] == '{':
		return keyed(json.RawMessage(text), 0)
	}
	return nil
}

func numbersIn(text string) (numbers []int64) {
	for _, digits := range numberPattern.FindAllString(text, sampleValues) {
		if n, err := strconv.ParseInt(digits, 10, 64); err == nil && n > 0 {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

func keyed(data json.RawMessage, depth int) (found []mentioned) {
	const maxDepth = 6
	var (
		items  []json.RawMessage
		fields map[string]json.RawMessage
	)
	if depth == maxDepth || json.Unmarshal(data, &items) != nil && json.Unmarshal(data, &fields) != nil {
		return nil
	}
	for key, inner := range fields {
		if nameOf(Words(key)).saysID && listPattern.Match(inner) {
			found = append(found, mentioned{key, numbersIn(string(inner))})
		} else {
			items = append(items, inner)
		}
	}
	for _, inner := range items {
		found = append(found, keyed(inner, depth+1)...)
	}
	slices.SortStableFunc(found, func(a, b mentioned) int { return strings.Compare(a.key, b.key) })
	return found
}
